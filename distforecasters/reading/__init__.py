"""Read tables as people save them. Import `read_table` from `distforecasters`."""

from ._table import read_table

__all__ = ["read_table"]
