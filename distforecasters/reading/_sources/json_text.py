"""Read JSON Lines, which have a record on each line, and tables within a JSON document."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import pandas as pd

from ..._numerics.checks import check_size
from .._options import Options
from .._times import is_time
from .archives import Content, scanned
from .base import only_table
from .records import Records, of_records

# An object opens, perhaps within arrays, and perhaps after a byte-order mark or stray lines.
_OPENING = re.compile(rb'[\xef\xbb\xbf\xfe\xff]*(?:[#/`].*\n)*+[\s\[]*\{\s*["}]')


def is_json(start: bytes) -> bool:
    return bool(_OPENING.match(start.replace(b"\x00", b"")))  # UTF-16 has zero bytes


class Json(Records):
    """A JSON file. A message's line is that of the file in JSON Lines, or else the nth record."""

    first_line = 1

    def __init__(self, content: Content, options: Options, sheet: str | None) -> None:
        def hold(texts: Iterator[str]) -> None:
            Records.__init__(self, _parts(texts, sheet), options)

        try:
            scanned(content, options.encoding, 2**22, hold)
        except RecursionError:
            raise ValueError("The JSON is nested too deeply to be a table.") from None


def _parts(texts: Iterator[str], sheet: str | None) -> Iterator[pd.DataFrame]:
    """Yield the table in parts. The file is JSON Lines if its first line is one object of many."""
    head = next(texts) + next(texts, "")
    first, _, rest = head.lstrip().partition("\n")
    if not (rest.strip() and first.startswith("{") and first.rstrip().endswith("}")):
        whole, size = [head], len(head)
        for text in chain(texts, [""]):
            size += len(text)
            check_size(size, "bytes in memory", "The document, which could be JSON Lines instead")
            whole.append(text)
        yield of_records(_records(_parsed("".join(whole), 1), sheet))
        return
    start = 0
    for text in chain([head], texts):
        lines = text.split("\n")[:-1]
        filled = {start + k: line for k, line in enumerate(lines) if line.strip()}
        yield of_records(_objects(filled)).set_axis(list(filled))
        start += len(lines)


def _parsed(text: str, first_line: int) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        place = f"Line {first_line + error.lineno - 1}, character {error.colno}"
        raise ValueError(f"{place}: this is not valid JSON ({error.msg}).") from None


def _objects(lines: dict[int, str]) -> list[dict]:
    """Parse lines, given by their positions: all at once, or one by one to find what is wrong."""
    with suppress(json.JSONDecodeError):
        records = json.loads(f"[{','.join(lines.values())}]")
        if len(records) == len(lines) and set(map(type, records)) <= {dict}:
            return records
    wrong = next(k for k, line in lines.items() if not isinstance(_parsed(line, k + 1), dict))
    raise ValueError(f"Line {wrong + 1} is not a JSON object, as the lines before it are.")


def _records(document: Any, sheet: str | None) -> list[dict]:
    """Return the records of the document's only table, or of the one whose key is `sheet`."""
    tables = dict(_tables(document, ""))
    if not tables:
        if not isinstance(document, dict):
            raise ValueError("The JSON holds no list of records.")
        return [document]
    named = {key: each for key, each in tables.items() if key == sheet}
    return only_table(named if sheet else tables, list(tables), "lists")


def _tables(node: Any, key: str) -> Iterator[tuple[str, list[dict]]]:
    """Yield the key and the records of every table within a part of a document.

    A table is a list of objects, an object whose keys are times, or an object of parallel lists.
    """
    if not node or not isinstance(node, dict | list):
        return
    children = node if isinstance(node, dict) else dict(enumerate(node))
    columns = [each for each in children.values() if _is_plain_list(each)]
    if isinstance(node, list) and all(isinstance(each, dict) for each in node):
        yield key, node
    elif isinstance(node, dict) and all(map(is_time, node)):
        fields = (each if isinstance(each, dict) else {"value": each} for each in node.values())
        yield key, [{"time": time} | each for time, each in zip(node, fields, strict=True)]
    elif isinstance(node, dict) and len(columns) > 1 and len(set(map(len, columns))) == 1:
        labels = [label for label, each in node.items() if _is_plain_list(each)]
        yield key, [dict(zip(labels, row, strict=True)) for row in zip(*columns, strict=True)]
    else:
        for name, child in children.items():
            yield from _tables(child, f"{key}.{name}".lstrip("."))


def _is_plain_list(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not isinstance(node[0], dict | list)
