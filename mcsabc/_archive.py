"""Versioned files of arrays and a JSON header, written atomically and free of pickle."""

import contextlib
import json
import math
import os
import secrets
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

#: Of a file's contents once unpacked.
LARGEST_BYTES = 4 * 2**30


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` only once it is whole and on disk."""
    path = Path(os.path.realpath(path))
    partial = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as file:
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
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        text = json.dumps({"format": kind, "version": version, **header}, indent=1)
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
    with open(path, "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            if sum(member.file_size for member in archive.infolist()) > LARGEST_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {LARGEST_BYTES:,} bytes")
            header = json.loads(archive.read("header.json"))
            found, newer = header["format"], header["version"] > version
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {} if newer else {name[:-4]: _read_array(archive, name) for name in names}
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
