"""Tables and indexes of other libraries, as pandas has them by default."""

from typing import Any

import pandas as pd


def is_polars(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "polars"


def as_pandas(table: Any) -> pd.DataFrame:
    """From polars it goes by way of NumPy, so that pyarrow is not needed."""
    if isinstance(table, pd.DataFrame):
        return table
    if is_polars(table) and hasattr(table, "lazy"):
        return pd.DataFrame({each.name: _from_polars(each) for each in table.lazy().collect()})
    if hasattr(table, "to_pandas") and hasattr(table, "column_names"):
        return table.to_pandas(date_as_object=False)
    raise TypeError(f"table must be a pandas, polars or Arrow table; got {type(table).__name__}.")


def _from_polars(column: Any) -> pd.Series:
    values, zone = pd.Series(column.to_numpy()), getattr(column.dtype, "time_zone", None)
    return values if zone is None else values.dt.tz_localize("UTC").dt.tz_convert(zone)


def numpy_backed(index: pd.Index) -> pd.Index:
    """Arrow's dates, times and whole numbers as NumPy's. Any other index is given back itself."""
    if isinstance(index, pd.MultiIndex):
        times = numpy_backed(index.levels[-1])
        return index if times is index.levels[-1] else index.set_levels(times, level=-1)
    if not isinstance(index.dtype, pd.ArrowDtype) or index.dtype.kind not in "Miu":
        return index
    values = index.array.__arrow_array__().to_pandas(date_as_object=False)
    return pd.Index(values, name=index.name)
