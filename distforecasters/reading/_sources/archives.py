"""The bytes of a file, unpacked as they are read."""

import gzip
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from ..._core.checks import LIMITS, check_size

DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, SyntaxError, RuntimeError
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".data", ".xlsx", ".parquet", ".tsf")
_START = 65_536  # bytes, which show the format
_PIECE = 2**22
_MOST_PACKING = 100  # real tables shrink by a factor of 3 to 30


def check_unpacked(size: int, packed: int, subject: str = "The unpacked file") -> None:
    check_size(size, "bytes in a file", subject)
    if size > max(_MOST_PACKING * packed, LIMITS["bytes in memory"]):
        raise ValueError(
            f"{subject} has over {size:,} bytes, which is past the limit of {_MOST_PACKING} times "
            "the file's own size. Save it without compression."
        )


@contextmanager
def _reporting_damage(is_packed: bool = True) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        if not is_packed:
            raise
        raise ValueError(f"This is not a readable archive or .xlsx workbook: {error}.") from None


class Content(NamedTuple):
    file: Any  # of bytes; it can go back to its start
    size: int  # on the disk
    is_packed: bool = False

    def pieces(self, length: int) -> Iterator[bytes]:
        """From the start."""
        with _reporting_damage(self.is_packed):
            self.file.seek(0)
            while piece := self.file.read(length):
                check_unpacked(self.file.tell(), self.size)
                yield piece

    def start(self) -> bytes:
        with _reporting_damage(self.is_packed):
            self.file.seek(0)
            return self.file.read(_START)

    def seekable(self, stack: ExitStack) -> IO[bytes]:
        """A file in which it is cheap to jump about."""
        return stack.enter_context(_copy(self.pieces(_PIECE))) if self.is_packed else self.file


@contextmanager
def _copy(pieces: Iterator[bytes]) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as file:
        file.writelines(pieces)
        yield file


def opened(path: Path, name: str | None, stack: ExitStack) -> tuple[Content, str | None]:
    """The file, or the one in its archive; and `name` unless it has served to choose that."""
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
    files = [m for m in members if not (m.endswith("/") or m.startswith("__MACOSX"))]
    tables = [m for m in files if m.lower().endswith(_TABLES) and "readme" not in m.lower()]
    found = [m for m in files if _is_called(m, name)] or tables or files
    if len(found) != 1:
        raise ValueError(f"Choose one of the archive's files {found[:12]} with --sheet.")
    return found[0]
