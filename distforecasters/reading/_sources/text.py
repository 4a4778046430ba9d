"""Read text tables in two passes: sample the lines, and then let pandas parse them in blocks."""

import io
import re
from collections.abc import Collection, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._numerics.progress import reading_bar
from .._body import Body, Column, Row
from .archives import Content, pieces, scanned
from .base import HEAD_ROWS, MOST_RUNS, RUN_ROWS, TAIL_ROWS, Request, Source, spread
from .dialect import Dialect, find_dialect

_SMALL = 2**17  # a file of up to this many characters is read whole, as its own sample
_LARGEST_BLOCK = 2**22
_MISSING = ["", "NA", "NaN", "nan", "null", "NULL", "N/A", "-"]  # others are left as text
_LONG_NUMBER = re.compile(r"[\d.,]{17}")  # pandas' fast parser would round such a number


class _Block(NamedTuple):
    first_line: int
    text: str  # whole records


def _split_at(text: str, count: int) -> int:
    """Return the position after the first `count` lines, or before the last `-count` lines."""
    if count >= 0:
        parts = text.split("\n", count)
        return len(text) - len(parts[-1]) if len(parts) > count else len(text)
    parts = text.rsplit("\n", 1 - count)
    return len(parts[0]) + 1 if len(parts) > 1 - count else 0


class Text(Source):
    """A delimited text file, which is streamed in blocks of whole records."""

    dialect: Dialect
    repetitive: Collection[int] = ()  # columns that had few different texts in the last block

    def __init__(self, content: Content, encoding: str | None) -> None:
        self.content, self.encoding = content, encoding
        self.length = int(np.clip(content.size // MOST_RUNS, _SMALL // 8, _LARGEST_BLOCK))

    def _blocks(self, texts: Iterator[str]) -> Iterator[_Block]:
        """Detect the dialect, and regroup the text into blocks of whole records without comments.

        The first block holds the head of the file. A short last piece joins the block before it, so
        that the last block holds the tail.
        """
        head = ""
        for text in texts:
            head += text
            if len(head) > _SMALL and (head.count("\n") - head.count("\n#")) > HEAD_ROWS:
                break
        end = _split_at(head, HEAD_ROWS + head.count("\n#"))
        self.dialect, start = find_dialect(head[:end])
        line, text = 1, self.dialect.without_comments(start + head[end:])
        for following in texts:
            end = self.dialect.whole_records(text)
            text, following = text[:end], self.dialect.without_comments(text[end:] + following)
            if len(following) <= self.length // 2 or not text:  # the file's end, or mostly comments
                text += following
                continue
            yield _Block(line, text)
            line, text = line + text.count("\n"), following
        yield _Block(line, text)

    def _part(self, block: _Block, count: int) -> _Block:
        """Return about the first `count` lines of a block, or the last `-count` lines."""
        first, text = block
        end = self.dialect.whole_records(text[: _split_at(text, count)])
        if count >= 0:
            return _Block(first, text[:end])
        return _Block(first + text.count("\n", 0, end), text[end:])

    def sample(self, lines: Collection[int]) -> list[Row]:
        def scan(texts: Iterator[str]) -> list[Row]:
            runs: list[_Block] = []
            rows, self.n_characters = [], 0
            for block in self._blocks(texts):
                blank = len(block.text) - len(block.text.lstrip("\n"))
                runs.append(self._part(block, blank + (RUN_ROWS if runs else HEAD_ROWS)))
                self.n_characters += len(block.text)
                if lines and any(0 <= k - block.first_line < block.text.count("\n") for k in lines):
                    rows += [row for row in self._rows(block) if row.line in lines]
            self.is_sampled = self.n_characters > _SMALL
            runs = [*spread(runs), self._part(block, -TAIL_ROWS)] if self.is_sampled else [block]
            self.is_precise = any(
                _LONG_NUMBER.search(run.text.replace(self.dialect.delimiter, " ")) for run in runs
            )
            rows += chain.from_iterable(map(self._rows, runs))
            return sorted({row.line: row for row in rows}.values())

        rows, self.codec = scanned(self.content, self.encoding, self.length, scan)
        # Tabs are used in every country, and beside 987 the number 1.234 may be over a thousand.
        later = (cell for row in rows[len(rows) // 2 :] for cell in row.cells[1:])
        delimiter = self.dialect.delimiter
        doubtful = delimiter == "\t" and any(len(cell) == 3 and cell.isdecimal() for cell in later)
        self.points_are_decimal = delimiter != ";" and not doubtful
        return rows

    def _rows(self, block: _Block) -> list[Row]:
        return self.dialect.rows(block.text, block.first_line)

    def blocks(self, request: Request) -> Iterator[Body]:
        with reading_bar(self.n_characters, "B") as bar:
            for first, text in self._blocks(pieces(self.content, self.codec, self.length)):
                bar.update(len(text))
                if request.last_line - first < len(text):
                    text = text[: _split_at(text, max(int(request.last_line) - first + 1, 0))]
                skipped = max(request.first_line - first, 0)
                block = _Block(first + skipped, text[_split_at(text, skipped) :])
                body = self._parsed(block, request)
                yield body or Body.of(request.within(self._rows(block)), request.columns)

    def _parsed(self, block: _Block, request: Request) -> Body | None:
        """Parse a block with pandas, or return None if it needs the slower reading by rows.

        pandas serves only if each line is one row and no cell lies outside the table.
        """
        (first, text), delimiter = block, self.dialect.delimiter
        margin, stop = request.margin, request.margin + request.width
        if not delimiter.isascii() or (delimiter == " " and "\t" in text):
            return None
        # Rows may be padded with empty cells. A made-up first row tells pandas how many to expect.
        padded = text.count(delimiter, 0, text.find("\n")) + 1 if delimiter != " " else 0
        width, numbers = max(stop, padded), {margin + k for k in request.numbers}
        words = [k for k in request.columns if k not in request.numbers]
        outside = [*range(margin), *range(stop, width)]
        try:
            frame = pd.read_csv(
                io.BytesIO((delimiter.join("0" * width) + "\n" + text).encode()),
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                dtype={margin + k: "category" if k in self.repetitive else object for k in words},
                na_values=dict.fromkeys(numbers, _MISSING) | {k: [""] for k in outside},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                decimal=request.decimal or "\x01",  # if unknown, decimals stay text
                float_precision="round_trip" if self.is_precise else None,
            ).iloc[1:]
        except pd.errors.ParserError:
            return None
        if len(frame) != text.count("\n") or any(frame[k].notna().any() for k in outside):
            return None
        columns = {k: _column(frame[margin + k]) for k in request.columns}
        self.repetitive = {k for k in words if 4 * len(columns[k].texts) < len(frame)}
        body = Body(first + np.arange(len(frame)), columns)
        is_empty = body.where_all(lambda _, column: column.holds(""))
        if is_empty.any():  # a line of NA looks empty here too, but must be kept
            lines = text.split("\n")
            is_empty[is_empty] = [
                not lines[k].strip(f' \t"{delimiter}') for k in np.flatnonzero(is_empty)
            ]
        return body.without(is_empty)


def _column(values: pd.Series) -> Column:
    """Convert a column that pandas has parsed to a `Column`, with its texts stripped."""
    if values.dtype.kind in "fiu":
        return Column.of_numbers(values.to_numpy(float))
    if values.dtype == "category":
        column = Column(values.cat.codes.to_numpy(), values.cat.categories.tolist())
        return column.take(slice(None)).mapped(str.strip)  # without the made-up row's text
    codes, distinct = pd.factorize(values.to_numpy(object))
    if codes.min(initial=0) < 0:
        codes, distinct = codes % (len(distinct) + 1), np.append(distinct, "")
    try:
        texts = list(map(str.strip, distinct))
    except TypeError:  # pandas has parsed the cells as booleans or as huge integers
        texts = list(map(str, distinct))
    column = Column(codes.astype(np.int32), texts)
    is_unchanged = texts == distinct.tolist() and texts.count("") < 2
    return column if is_unchanged else column.with_texts(texts)
