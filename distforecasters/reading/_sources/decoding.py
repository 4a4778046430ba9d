"""From bytes to pieces of text that end with whole lines."""

import codecs
import io
import re
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

from ..._core.checks import check_size
from .archives import Content

Result = TypeVar("Result")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Code pages agree on digits and punctuation, so a wrong guess can only garble labels and names.
_WESTERN = "cp1252", "backslashreplace"
# What Western words lack: a run of accented letters, or two alone; and what marks UTF-8 or
# Shift JIS that is read as Windows-1252.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|(?<!\w)[¡-ÿ]{2}(?!\w)|[ÃÂ][\xa0-\xbf]|[ƒ‚ˆ‹]|\\x[89][01df]")


class _Undecodable(ValueError):
    pass


def pieces(content: Content, codec: tuple[str, str], length: int) -> Iterator[str]:
    """With `codec` an encoding and its handler of errors. Every line ends in a line feed."""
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


def _evident(start: bytes) -> str | None:
    if start.count(0) > len(start) / 4 and not start.startswith(tuple(dict(_MARKS))):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return next((name for mark, name in _MARKS if start.startswith(mark)), None)


def scanned(
    content: Content, encoding: str | None, length: int, scan: Callable[[Iterator[str]], Result]
) -> tuple[Result, tuple[str, str]]:
    """The result of `scan` on all pieces, and the codec that has served."""
    encoding = encoding or _evident(content.start()[:2000])
    codec = encoding or "utf-8", "strict"
    try:
        return scan(pieces(content, codec, length)), codec
    except _Undecodable:
        if encoding:
            raise
    return scan(_watched(pieces(content, _WESTERN, length))), _WESTERN


def _watched(texts: Iterator[str]) -> Iterator[str]:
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
