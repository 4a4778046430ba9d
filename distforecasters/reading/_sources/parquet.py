"""Read Parquet with pyarrow: a file in batches; a folder, or a file with lists of values, whole."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ..._numerics.checks import check_size
from .._options import Options
from .archives import check_unpacked
from .base import Frames
from .records import Records, is_chosen

try:
    import pyarrow
    from pyarrow import dataset, parquet, types
except ImportError:
    raise ValueError("Reading Parquet needs pyarrow: pip install pyarrow.") from None

pyarrow.array(pd.array([], dtype="period[D]"))  # which registers pandas' own types

_BATCH_CELLS = 2_000_000  # read from a file at a time
_YEARS = 1000, 2200  # an unnamed integer index within this range is taken for years
_PLAIN_TYPES = {"date_as_object": False, "ignore_metadata": True}


def _chunks(metadata: parquet.FileMetaData, size: int) -> list[parquet.ColumnChunkMetaData]:
    """Return the chunks of all columns of a file of `size` bytes, unless its text is too large."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
    texts = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
    check_unpacked(sum(chunk.total_uncompressed_size for chunk in texts), size, "Its text")
    return chunks


def _repeatable(chunks: list[parquet.ColumnChunkMetaData]) -> list[str]:
    """Name the columns of text that can be read so that a text is held once, however often used."""
    names = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    names -= {c.path_in_schema for c in chunks if any("DELTA" in e for e in c.encodings)}
    return sorted(names)


def _flattened(table: pyarrow.Table) -> pyarrow.Table:
    """Make the field b of a column a into a column of its own, "a.b"."""
    return _flattened(table.flatten()) if any(map(types.is_struct, table.schema.types)) else table


def _index_label(name: str | None, first: pd.Series) -> str | None:
    """Return the label for a level of a pandas index, or None if it only numbers the rows."""
    name = None if str(name).startswith("__index_level_") else name
    if name is not None or first.dtype.kind not in "iu":
        return str(name or "index")
    return "" if first.between(*_YEARS).all() else None


def _whole(table: pyarrow.Table, options: Options) -> Records:
    """Hold a table in memory, with the stored levels of a pandas index as its first columns."""
    frame = _flattened(table).to_pandas(**_PLAIN_TYPES)
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    for level in [each for each in reversed(index) if isinstance(each, str) and each in frame]:
        values = frame.pop(level)
        if (label := _index_label(level, values)) is not None:
            frame.insert(0, label, values)
    return Records([frame], options)


def parquet_folder(path: Path, options: Options) -> Frames:
    """Read all Parquet files in a folder. A subfolder such as region=north gives a column."""
    try:
        found = dataset.dataset(path, partitioning="hive")
        files = list(found.get_fragments())
        chunks = [
            c for file in files for c in _chunks(file.metadata, Path(file.path).stat().st_size)
        ]
        check_size(sum(chunk.num_values for chunk in chunks), "cells", "The folder")
        reader = dataset.ParquetFileFormat(dictionary_columns=_repeatable(chunks))
        found = dataset.dataset(path, format=reader, partitioning="hive")
        schemas = [found.schema, *(file.physical_schema for file in found.get_fragments())]
        schema = pyarrow.unify_schemas(schemas, promote_options="permissive")
        return _whole(found.replace_schema(schema).to_table(), options)
    except pyarrow.ArrowException as error:
        raise ValueError(f"A folder must hold Parquet files of one table. {error}") from None


def parquet_file(file: IO[bytes], size: int, options: Options) -> Frames:
    metadata = parquet.read_metadata(file)
    chunks = _chunks(metadata, size)
    opened = parquet.ParquetFile(
        file, metadata=metadata, read_dictionary=_repeatable(chunks), buffer_size=2**20
    )
    for field in _flattened(opened.schema_arrow.empty_table()).schema:
        items = getattr(field.type, "value_type", pyarrow.null())
        has_numbers = types.is_floating(items) or types.is_integer(items)
        if types.is_nested(field.type) and has_numbers and is_chosen(field.name, options):
            check_size(sum(chunk.num_values for chunk in chunks), "cells of text", "The lists")
            return _whole(opened.read(), options)
    return _Batched(opened)


class _Batched(Frames):
    """A file without lists of values. The levels of a pandas index become its first columns."""

    def __init__(self, file: parquet.ParquetFile) -> None:
        self.file, self.n_rows = file, file.metadata.num_rows
        schema = _flattened(file.schema_arrow.empty_table()).schema
        flat = [field.name for field in schema if not types.is_nested(field.type)]
        self.notes = [f"dropped the lists in {name!r}" for name in schema.names if name not in flat]
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        levels = [(label, level) for level in index if (label := self._label(level)) is not None]
        columns = levels + [(name, name) for name in flat if name not in index]
        self.labels, self.fields = [label for label, _ in columns], [field for _, field in columns]
        zones = {field.name: getattr(field.type, "tz", None) for field in schema}
        self.zones = {label: zone for label, field in columns if (zone := zones.get(str(field)))}

    def _label(self, level: str | dict[str, Any]) -> str | None:
        """Return the label for a level of a pandas index, or None if it is useless or is gone.

        `level` is the name of a stored column, or a dictionary that describes a range. Other
        programs drop columns and rows, but pass on what pandas has said of the index.
        """
        if isinstance(level, dict):
            is_whole = len(range(level["start"], level["stop"], level["step"])) == self.n_rows
            ends = pd.Series([level["start"], level["stop"]])
            return _index_label(level["name"], ends) if is_whole else None
        if level not in self.file.schema_arrow.names:
            return None
        batch = next(self.file.iter_batches(columns=[level]), None)
        return _index_label(level, pd.Series([0]) if batch is None else batch.column(0).to_pandas())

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
                table = _flattened(pyarrow.Table.from_batches([batch]))
                found = {k: _values(table, field, positions) for k, field in fields.items()}
                yield pd.DataFrame(found, copy=False).set_axis(positions)


def _values(
    table: pyarrow.Table, field: str | dict[str, Any], positions: np.ndarray
) -> pd.Series | np.ndarray:
    """Return one column of a batch. A range index is computed from the rows' positions."""
    if isinstance(field, dict):
        return field["start"] + field["step"] * positions
    values = table.column(field).chunk(0)
    if types.is_dictionary(values.type) and len(values.dictionary) > len(values):
        values = values.dictionary_decode()  # the rows selected use few of its texts
    return values.to_pandas(date_as_object=False)
