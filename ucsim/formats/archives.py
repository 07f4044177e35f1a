"""Gzip and zip files. Each is measured in small pieces before it is unpacked, so a huge one costs little memory."""

import copy
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from ucsim.errors import InputError
from ucsim.model import limits

GZIP_SIGNATURE, ZIP_SIGNATURE = b"\x1f\x8b", b"PK\x03\x04"
_PIECE = 2**20
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def too_large(source: Path | str) -> InputError:
    return InputError(
        f"{source}: unpacks to more than the limit of {limits.MOST_FILE_BYTES / 2**30:g} GB; split it, or drop columns"
    )


def gunzipped(data: bytes, path: Path) -> bytes:
    with _reporting_damage(path):
        if _size(gzip.GzipFile(fileobj=io.BytesIO(data)), limits.MOST_FILE_BYTES) > limits.MOST_FILE_BYTES:
            raise too_large(path)
        with gzip.open(io.BytesIO(data)) as file:
            return file.read()


def zipped_files(data: bytes, path: Path) -> dict[str, bytes] | None:
    """The files of a zip archive, in the order of their names. None for a workbook, which is a zip archive too."""
    with _reporting_damage(path), zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(archive, path)
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return None
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        return {member.filename: archive.read(member) for member in members if _is_visible_file(member)}


def _check_size(archive: zipfile.ZipFile, path: Path) -> None:
    left = limits.MOST_FILE_BYTES
    if sum(member.file_size for member in archive.infolist()) > left:
        raise too_large(path)
    for member in archive.infolist():
        # Python unpacks the other methods whole, however large they turn out to be.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
            raise InputError(f"{path}: {member.filename} is encrypted or packed in an unusual way; unpack it first")
        # The stated size may be false, so read past it.
        unlimited = copy.copy(member)
        unlimited.file_size = left + 2 * _PIECE
        left -= _size(archive.open(unlimited), left)
        if left < 0:
            raise too_large(path)


def _size(stream: IO[bytes] | gzip.GzipFile, most: int) -> int:
    """The bytes in a stream. The count stops soon after `most`."""
    size = 0
    with stream:
        while size <= most and (piece := stream.read(_PIECE)):
            size += len(piece)
    return size


def _is_visible_file(member: zipfile.ZipInfo) -> bool:
    parts = PurePosixPath(member.filename).parts
    return not member.is_dir() and not any(part.startswith((".", "__MACOSX")) for part in parts)


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, NotImplementedError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a workbook or an archive that can be read ({error}); get it again") from None
