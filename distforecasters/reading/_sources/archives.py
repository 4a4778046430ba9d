"""Unpack and decode a file as a stream, so that a large one is never held in memory.

`opened` gives the bytes of a plain, gzip or zip file, within limits on the unpacked size. `pieces`
decodes those bytes into pieces of text that end with whole lines, and `scanned` chooses the
encoding.
"""

import codecs
import gzip
import io
import re
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple, TypeVar

from ..._numerics.checks import LIMITS, check_size

Result = TypeVar("Result")

DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, SyntaxError, RuntimeError
_TABLES = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".data",
    ".xlsx",
    ".parquet",
    ".tsf",
    ".json",
    ".jsonl",
    ".ndjson",
)
_START = 65_536  # the number of first bytes from which the format is detected
_PIECE = 2**22
_MOST_PACKING = 100  # the largest compression ratio allowed; real tables have 3 to 30


def check_unpacked(size: int, packed: int, subject: str = "The unpacked file") -> None:
    """Raise ValueError if `size` is too large, in itself or relative to the packed size."""
    check_size(size, "bytes in a file", subject)
    if size > max(_MOST_PACKING * packed, LIMITS["bytes in memory"]):
        raise ValueError(
            f"{subject} has over {size:,} bytes, which is past the limit of {_MOST_PACKING} times "
            "the file's own size. Save it without compression."
        )


@contextmanager
def _reporting_damage(is_packed: bool = True) -> Iterator[None]:
    """Turn the errors of a damaged archive into a ValueError that says so."""
    try:
        yield
    except DAMAGE as error:
        if not is_packed:
            raise
        raise ValueError(f"This is not a readable archive or .xlsx workbook: {error}.") from None


class Content(NamedTuple):
    """The bytes of a table, which are unpacked as they are read."""

    file: Any  # a binary file that can be rewound
    size: int  # in bytes on the disk, before unpacking
    is_packed: bool = False

    def pieces(self, length: int) -> Iterator[bytes]:
        """Yield the bytes from the start of the file, `length` at a time."""
        with _reporting_damage(self.is_packed):
            self.file.seek(0)
            while piece := self.file.read(length):
                check_unpacked(self.file.tell(), self.size)
                yield piece

    def start(self) -> bytes:
        """Return the first bytes, which identify the format."""
        with _reporting_damage(self.is_packed):
            self.file.seek(0)
            return self.file.read(_START)

    def seekable(self, stack: ExitStack) -> IO[bytes]:
        """Return a file with fast random access. Packed content is copied to a temporary file."""
        return stack.enter_context(_copy(self.pieces(_PIECE))) if self.is_packed else self.file


@contextmanager
def _copy(pieces: Iterator[bytes]) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as file:
        file.writelines(pieces)
        yield file


def opened(path: Path, name: str | None, stack: ExitStack) -> tuple[Content, str | None]:
    """Open a file, or the table inside it if it is an archive.

    `name` may select a file in the archive. The second result is None if it did, and otherwise
    `name`, which may then select a sheet.
    """
    file: Any = stack.enter_context(path.open("rb"))
    if not file.seekable():  # a pipe
        file = stack.enter_context(_copy(iter(partial(file.read, _PIECE), b"")))
    content = Content(file, file.seek(0, 2))
    check_size(content.size, "bytes in a file", "The file")
    if content.start().startswith(b"\x1f\x8b"):
        file.seek(0)
        content = Content(gzip.GzipFile(fileobj=file, mode="rb"), content.size, True)
    if not content.start().startswith(b"PK\x03\x04"):
        return content, name
    with _reporting_damage():
        archive = zipfile.ZipFile(content.seekable(stack))
        if "[Content_Types].xml" in archive.namelist():  # a workbook
            return content, name
        member = _member(archive.namelist(), name)
        check_unpacked(archive.getinfo(member).file_size, content.size)
        content = Content(stack.enter_context(archive.open(member)), content.size, True)
    return content, None if _is_called(member, name) else name


def _is_called(member: str, name: str | None) -> bool:
    path = PurePosixPath(member.casefold())
    return name is not None and name.casefold() in (str(path), path.name, path.stem)


def _member(members: list[str], name: str | None) -> str:
    """Choose the archive's file with this name, or else its only table or its only file."""
    files = [m for m in members if not (m.endswith("/") or m.startswith("__MACOSX"))]
    tables = [m for m in files if m.lower().endswith(_TABLES) and "readme" not in m.lower()]
    found = [m for m in files if _is_called(m, name)] or tables or files
    if len(found) != 1:
        raise ValueError(f"Choose one of the archive's files {found[:12]} with --sheet.")
    return found[0]


_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Code pages agree on digits and punctuation, so a wrong guess can only garble labels and names.
_WESTERN = "cp1252", "backslashreplace"
# Signs of a wrong encoding: three accented letters in a row, a word of just two, or the characters
# that appear when UTF-8 or Shift JIS is read as Windows-1252.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|(?<!\w)[¡-ÿ]{2}(?!\w)|[ÃÂ][\xa0-\xbf]|[ƒ‚ˆ‹]|\\x[89][01df]")


class _Undecodable(ValueError):
    pass


def pieces(content: Content, codec: tuple[str, str], length: int) -> Iterator[str]:
    """Yield the decoded text in pieces of whole lines, each of which ends in a line feed.

    `codec` is the name of an encoding and the name of its error handler.
    """
    try:
        decoder = codecs.getincrementaldecoder(codec[0])(codec[1])
    except LookupError:
        raise ValueError(f"Unknown encoding {codec[0]!r}.") from None
    lines, rest, count = io.IncrementalNewlineDecoder(decoder, translate=True), "", 0
    try:
        for piece in content.pieces(length):
            count += len(piece)
            text = rest + lines.decode(piece).replace("\ufeff", "")
            end = text.rfind("\n") + 1
            rest = text[end:]
            check_size(len(rest), "bytes in memory", "A line")
            if end:
                yield _checked(text[:end])
        rest = (rest + lines.decode(b"", True)).rstrip("\x1a\x00")
    except UnicodeError as error:
        place = count - len(getattr(error, "object", b"")) + getattr(error, "start", -count)
        raise _Undecodable(f"Byte {place} is not valid {codec[0]}. Set --encoding.") from None
    if rest:
        yield _checked(rest.removesuffix("\n") + "\n")


def _checked(text: str) -> str:
    if "\x00" in text:
        raise ValueError("This is not a text file, an .xlsx workbook or a Parquet file.")
    return text


def _evident_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark or UTF-16's zero bytes reveal, or else None."""
    if start.count(0) > len(start) / 4 and not start.startswith(tuple(dict(_MARKS))):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return next((name for mark, name in _MARKS if start.startswith(mark)), None)


def scanned(
    content: Content, encoding: str | None, length: int, scan: Callable[[Iterator[str]], Result]
) -> tuple[Result, tuple[str, str]]:
    """Apply `scan` to the pieces of decoded text, and return its result and the codec used.

    If no encoding is given or evident, UTF-8 is tried first and then Windows-1252.
    """
    encoding = encoding or _evident_encoding(content.start()[:2000])
    codec = encoding or "utf-8", "strict"
    try:
        return scan(pieces(content, codec, length)), codec
    except _Undecodable:
        if encoding:
            raise
    return scan(_warn_if_garbled(pieces(content, _WESTERN, length))), _WESTERN


def _warn_if_garbled(texts: Iterator[str]) -> Iterator[str]:
    """Yield the texts unchanged, and warn once if any looks wrongly decoded as Windows-1252."""
    for text in texts:
        if match := _GARBLED.search(text):
            word = re.match(r"[^\n,;\t]{1,20}", text[match.start() : match.start() + 20])
            warnings.warn(
                f"The file is not UTF-8, and as Windows-1252 {word and word[0]!r} looks garbled. "
                "Set --encoding, such as cp1251, gbk, big5, shift_jis or euc_kr.",
                stacklevel=2,
            )
            yield text
            break
        yield text
    yield from texts
