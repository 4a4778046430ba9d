"""Parquet files, in batches of typed columns."""

import csv
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pandas as pd

from .archives import check_unpacked
from .frames import Frames

_BATCH_CELLS = 2_000_000
_YEARS = 1000, 2200


class Parquet(Frames):
    @staticmethod
    def ends(file: IO[bytes]) -> bool:
        file.seek(-4, 2)
        return file.read() == b"PAR1"

    def __init__(self, file: IO[bytes], size: int) -> None:
        try:
            import pyarrow
            from pyarrow import parquet
        except ImportError:
            raise ValueError("Reading Parquet needs pyarrow: pip install pyarrow.") from None
        pyarrow.array(pd.array([], dtype="period[D]"))  # which registers pandas' own types
        metadata = parquet.read_metadata(file)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
        texts = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
        check_unpacked(sum(chunk.total_uncompressed_size for chunk in texts), size, "Its text")
        # A text that is stored once stays one text, however many rows have it.
        names = {chunk.path_in_schema for chunk in texts}
        names -= {c.path_in_schema for c in texts if any("DELTA" in e for e in c.encodings)}
        self.file = parquet.ParquetFile(
            file, metadata=metadata, read_dictionary=sorted(names), buffer_size=2**20
        )
        self.n_rows = metadata.num_rows
        schema = self.file.schema_arrow
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        flat = [field.name for field in schema if not pyarrow.types.is_nested(field.type)]
        levels = [(label, level) for level in index if (label := self._label(level)) is not None]
        columns = levels + [(name, name) for name in flat if name not in index]
        self.labels, self.fields = [label for label, _ in columns], [field for _, field in columns]

    def _label(self, level: Any) -> str | None:
        """Of a level of pandas' index, which is a column's name or describes a range.

        None if it only numbers the rows.
        """
        if isinstance(level, dict):
            name, first = level["name"], pd.Series([level["start"], level["stop"]])
        else:
            name = None if level.startswith("__index_level_") else level
            batch = next(self.file.iter_batches(columns=[level]), None)
            first = pd.Series([0]) if batch is None else batch.column(0).to_pandas()
        if name is not None or first.dtype.kind not in "iu":
            return str(name or "index")
        return "" if first.between(*_YEARS).all() else None

    def batches(self, columns: list[int], rows: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        fields = {k: self.fields[k] for k in columns}
        stored = [field for field in fields.values() if isinstance(field, str)]
        size, start = _BATCH_CELLS // max(len(columns), 8) + 1, 0
        for batch in self.file.iter_batches(size, columns=stored, use_threads=False):
            positions, start = np.arange(start, start + len(batch)), start + len(batch)
            if rows is not None:
                wanted = np.flatnonzero(np.isin(positions, rows))
                batch, positions = batch.take(wanted), positions[wanted]
            if len(positions):
                found = {k: _values(batch, field, positions) for k, field in fields.items()}
                yield pd.DataFrame(found, copy=False).set_axis(positions)


def _values(batch: Any, field: Any, positions: np.ndarray) -> Any:
    from pyarrow import compute, types

    if isinstance(field, dict):
        return field["start"] + field["step"] * positions
    values = batch.column(field)
    texts = values.dictionary if types.is_dictionary(values.type) else values
    if types.is_string(texts.type) or types.is_large_string(texts.type):
        longest = compute.max(compute.binary_length(texts)).as_py() or 0
        if longest > csv.field_size_limit():
            raise ValueError(
                f"Column {field!r} has a text of {longest:,} bytes, which is past the limit of "
                f"{csv.field_size_limit():,}. Save the table without that column."
            )
    if len(texts) > len(values):  # a few rows of many
        values = values.dictionary_decode()
    return values.to_pandas(date_as_object=False)
