"""The one place where bytes on disk become text, and where results reach the disk."""

import codecs
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ucsim.errors import CaseWarning, InputError
from ucsim.formats.archives import GZIP_SIGNATURE, gunzipped
from ucsim.model.limits import MOST_FILE_BYTES

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports a size of 0, so it is read to one byte past the limit.
            data = b"" if size > MOST_FILE_BYTES else file.read(size or MOST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if max(size, len(data)) > MOST_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MOST_FILE_BYTES / 2**30:g} GB; split it, or drop columns")
    return gunzipped(data, path) if data.startswith(GZIP_SIGNATURE) else data


def read_text(path: Path) -> str:
    return decoded(read_bytes(path), path)


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode(errors="replace"))


def decoded(data: bytes, path: Path) -> str:
    """The bytes as text, without byte order marks or a DOS end-of-file character. `path` is for messages."""
    text = _decode(data, path).replace("\ufeff", "").rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

    matches = from_bytes(data)
    # Many code pages fit a file that is nearly all ASCII; of those, the Western one is the likeliest.
    guess = next((match for match in matches if "cp1252" in match.could_be_from_charset), matches.best())
    if guess is None:
        raise InputError(f"{path}: not a text file; save it as UTF-8")
    warnings.warn(
        f"{path}: not UTF-8, so read as {guess.encoding}; if names look wrong, save it as UTF-8",
        CaseWarning,
        stacklevel=2,
    )
    return str(guess)


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """Write beside `path` and move into place on success, so that a failure leaves the old file whole.

    The file is opened on entry. Enter the context before long work, so that a bad path is reported first.
    """
    if path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    is_device = path.exists() and not path.is_file()
    target = path if is_device else path.resolve()
    partial = target if is_device else target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        file = partial.open("wb")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        with file:
            yield file
            if not is_device:
                file.flush()
                os.fsync(file.fileno())
        if not is_device:
            partial.replace(target)
    finally:
        if not is_device:
            partial.unlink(missing_ok=True)
