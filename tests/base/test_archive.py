import io
import os
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcsabc._base import archive

VALUES = np.array([[1.5, np.nan], [-np.inf, 0.0]])


def write(path):
    archive.write(path, "example", 1, {"label": "é"}, {"values": VALUES})
    return path


def read(path):
    return archive.read(path, "example", 1)


def with_member(path, content):
    with zipfile.ZipFile(write(path), "a") as zipped:
        zipped.writestr("extra.npy", content)
    return path


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("archive") / "file")
    return path, path.read_bytes()


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 4), st.binary(max_size=4)), max_size=3)
)
def test_edited_bytes_are_refused_or_change_nothing(scratch, edits):
    path, content = scratch[0], bytearray(scratch[1])
    for place, length, new in edits:
        place %= len(content)
        content[place : place + length] = new
    path.write_bytes(content)
    try:
        header, arrays = read(path)
    except ValueError as error:
        assert str(path) in str(error)  # noqa: PT017
    else:
        assert header["label"] == "é"
        np.testing.assert_array_equal(arrays["values"], VALUES)


def test_pickled_array_is_not_loaded(tmp_path):
    content = io.BytesIO()
    np.save(content, np.array([{}], dtype=object))
    with pytest.raises(ValueError, match="damaged"):
        read(with_member(tmp_path / "file", content.getvalue()))


def test_array_that_claims_a_huge_shape_is_not_allocated(tmp_path):
    content = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(content, header)
    with pytest.raises(ValueError, match="size that it claims"):
        read(with_member(tmp_path / "file", content.getvalue()))


def test_file_over_the_limit_is_neither_read_nor_written(tmp_path, monkeypatch):
    path = write(tmp_path / "file")
    monkeypatch.setattr(archive, "LARGEST_BYTES", 100)
    for action in (read, write):
        with pytest.raises(ValueError, match="limit of 100 bytes"):
            action(path)


def test_interrupted_write_keeps_the_old_file(tmp_path):
    path = write(tmp_path / ("é" * 120))
    with pytest.raises(KeyboardInterrupt), archive.replacing(path) as file:  # noqa: PT012
        file.write(b"half")
        raise KeyboardInterrupt
    assert read(path)[0]["label"] == "é"
    assert os.listdir(tmp_path) == [path.name]


def test_only_this_files_leftovers_are_removed(tmp_path):
    kept = [".run.notes.partial", ".run.2.0123abcd.partial", ".other.0123abcd.partial"]
    for name in [*kept, ".run.0123abcd.partial"]:
        (tmp_path / name).touch()
    archive.prepare(tmp_path / "run")
    assert sorted(os.listdir(tmp_path)) == sorted(kept)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs POSIX")
def test_link_is_followed_and_pipe_is_refused(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "file")
    assert write(tmp_path / "link").is_symlink()
    assert read(tmp_path / "file")[0]["label"] == "é"
    os.mkfifo(tmp_path / "pipe")
    for action in (read, write):
        with pytest.raises(OSError, match="Not an ordinary file"):
            action(tmp_path / "pipe")
