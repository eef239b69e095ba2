"""The bytes of a file within the memory limit, and its text as any editor or spreadsheet saves it."""

import codecs
import gzip
import io
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from markov.errors import InputError, LimitError
from markov.explore.limits import Limits

MAX_BYTES = 2**31
_LIMITS: ContextVar[Limits] = ContextVar("limits")
_WORKING_COPIES = 4
_GZIP = b"\x1f\x8b"
_BEST_RATIO = 1100  # deflate packs no tighter
_MARKS = [  # UTF-32 comes first, as its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BINARY = re.compile(b"[\x00-\x08]")
_REMEDY = "Save it again as UTF-8 text."


@contextmanager
def memory_limit(limits: Limits) -> Iterator[None]:
    """Holds for every file that is read meanwhile, those beside the first included."""
    token = _LIMITS.set(limits)
    try:
        yield
    finally:
        _LIMITS.reset(token)


def room(limit: int = MAX_BYTES) -> int:
    """The most bytes that a file may unpack to. Reading them takes several times as many."""
    return min(limit, _LIMITS.get(Limits()).most_memory() // _WORKING_COPIES)


def check_unpacked(size: int, most: int) -> None:
    if size > most:
        raise LimitError(
            f"it unpacks to more than {most / 2**20:,.1f} MB, which is too much for the memory limit or for this kind "
            "of file. Check the file, or raise the limit with --max-memory (max_memory=)."
        )


def check_archive(data: bytes, limit: int = MAX_BYTES) -> None:
    """A member of a zip archive is never read beyond the size that it declares."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), room(limit))


def unpacked_path(path: Path) -> Path:
    """The name that a file had before gzip."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def existing(*paths: Path) -> Path | None:
    """The first of some files that is there, as it is or compressed."""
    return next((name for path in paths for name in (path, Path(f"{path}.gz")) if name.exists()), None)


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_BYTES) -> bytes:
    """The content, unpacked if gzip packed it."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read(size or limit + 1)  # a pipe reports no size
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    if max(size, len(data)) > limit:
        raise LimitError(f"{path} is larger than {limit / 2**20:,.0f} MB, the limit for this kind of file.")
    try:
        return _gunzip(data, room(limit)) if data.startswith(_GZIP) else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is compressed, but cut short or damaged ({error}); copy it again.") from None
    except LimitError as error:
        raise LimitError(f"{path}: {error}") from None


def _gunzip(data: bytes, most: int) -> bytes:
    if len(data) * _BEST_RATIO > most:  # measure it first, and keep nothing
        size = 0
        with gzip.open(io.BytesIO(data)) as file:
            while piece := file.read(1 << 20):
                size += len(piece)
                # The last four bytes state a size, which is believed once the data begins to bear it out.
                check_unpacked(max(size, int.from_bytes(data[-4:], "little") * (size > 50 * len(data))), most)
    return gzip.decompress(data)


def read_text(path: str | os.PathLike[str], limit: int = MAX_BYTES, *, warn: bool = False) -> str:
    """The text, with plain line feeds. What is not Unicode is taken to be Windows-1252, which `warn` points out."""
    text = _decode(read_bytes(path, limit), path, warn).lstrip("\ufeff").removesuffix("\x1a")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text


def content_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines that are neither blank nor start with #, after their numbers."""
    lines = enumerate(map(str.strip, read_text(path).split("\n")), 1)
    return ((number, line) for number, line in lines if line and not line.startswith("#"))


def _decode(data: bytes, path: str | os.PathLike[str], warn: bool) -> str:
    if data.startswith(_WORKBOOKS):
        raise InputError(
            f"{path} is a workbook or an archive, not text. Save the sheet as .xlsx or CSV, or unpack the file."
        )
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked(data[:4096])
    if encoding is not None:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            name = encoding.removesuffix("-sig").upper()
            raise InputError(f"{path} starts as {name} but is damaged at byte {error.start}. {_REMEDY}") from None
    if b"\0" in data or _BINARY.search(data, 0, 4096):
        raise InputError(f"{path} holds binary data, not text. {_REMEDY}")
    try:
        return data.decode()
    except UnicodeDecodeError:
        if warn:
            warnings.warn(f"{path} is not Unicode, so its labels are read as Windows-1252. {_REMEDY}", stacklevel=2)
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _unmarked(head: bytes) -> str | None:
    """UTF-16 without a mark shows by the zero half of each ASCII character."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
