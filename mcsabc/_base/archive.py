"""Versioned files of arrays and a JSON header, written atomically and free of pickle."""

import contextlib
import errno
import json
import math
import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

#: Of a file's contents once unpacked.
LARGEST_BYTES = 4 * 2**30
_LARGEST_HEADER = 64 * 2**20


def _check_ordinary(path: Path) -> None:
    """To open a pipe would hang, and to replace a device would destroy it."""
    if path.exists() and not path.is_file():
        code = errno.EISDIR if path.is_dir() else errno.EINVAL
        raise OSError(
            code, "Is a directory" if path.is_dir() else "Not an ordinary file", str(path)
        )


def _partial_prefix(path: Path) -> str:
    # Fifty characters of four bytes each still leave room in a file name.
    return f".{path.name[:50]}."


def _partial(path: Path) -> Path:
    return path.with_name(f"{_partial_prefix(path)}{secrets.token_hex(4)}.partial")


def prepare(path: Path) -> None:
    """Prove that `path` can be replaced, and remove what killed writers of it left behind."""
    path = Path(os.path.realpath(path))
    _check_ordinary(path)
    probe = _partial(path)
    try:
        probe.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    probe.unlink(missing_ok=True)
    # A shortened name may be shared with another file, whose writer is still at work.
    if path.name in _partial_prefix(path):
        leftover = re.compile(re.escape(_partial_prefix(path)) + r"[0-9a-f]{8}\.partial")
        with contextlib.suppress(OSError):
            for name in filter(leftover.fullmatch, os.listdir(path.parent)):
                path.with_name(name).unlink()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` only once it is whole and on disk."""
    path = Path(os.path.realpath(path))
    _check_ordinary(path)
    partial = _partial(path)
    try:
        with open(partial, "xb") as file:
            # Before anything is written, so that a private file is never open to others.
            with contextlib.suppress(OSError):
                shutil.copymode(path, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write(
    path: Path,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
) -> None:
    text = json.dumps(
        {"format": kind, "version": version, "members": list(arrays), **header}, indent=1
    )
    if len(text) + sum(array.nbytes + 256 for array in arrays.values()) > LARGEST_BYTES:
        raise ValueError(f"{path} would be larger than the limit of {LARGEST_BYTES:,} bytes")
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("header.json"), text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as member:
        # The claimed shape is checked against the member's size before anything is allocated.
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size - member.tell():
            raise ValueError(f"{name} is not of the size that it claims")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def read(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The header and arrays of a file of this `kind`, no newer than `version`."""
    _check_ordinary(Path(path))
    with open(path, "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            if sum(member.file_size for member in archive.infolist()) > LARGEST_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {LARGEST_BYTES:,} bytes")
            if archive.getinfo("header.json").file_size > _LARGEST_HEADER:
                raise ValueError(f"its header is over the limit of {_LARGEST_HEADER:,} bytes")
            header = json.loads(archive.read("header.json"))
            found, newer = header["format"], header["version"] > version
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {} if newer else {name[:-4]: _read_array(archive, name) for name in names}
            # No checksum covers the archive's own list of members.
            if not newer and (lost := set(header.pop("members", ())) - set(arrays)):
                raise ValueError(f"it has lost the array {min(lost)!r}")
        except Exception as error:  # zipfile, zlib, json and NumPy each fail in their own ways
            raise ValueError(f"{path} is damaged or is not an {kind} file ({error})") from None
    if found != kind:
        raise ValueError(f"{path} is a file of the kind {found!r}, not an {kind} file")
    if newer:
        raise ValueError(
            f"{path} has format version {header['version']}, newer than the version {version} "
            "that this release reads: upgrade mcsabc"
        )
    return header, arrays
