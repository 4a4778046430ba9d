"""Results as text and pictures."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_DIGITS = 6


def _inert(label: Any) -> str:
    """A spreadsheet would run text that starts like a formula."""
    text = str(label)
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and not _NUMBER.fullmatch(text) else text


def _iso(index: pd.Index) -> list[str]:
    index = index.start_time if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(index, pd.DatetimeIndex):
        return [_inert(label) for label in index]
    dates_only = index.tz is None and index.is_normalized
    return [(time.date() if dates_only else time).isoformat() for time in index]


def _spelt(table: pd.DataFrame) -> pd.DataFrame:
    """Six digits; more if the values differ only in later ones, or have more before the point."""
    values = table.to_numpy(float)
    known = values[np.isfinite(values)]
    size = np.abs(known).max(initial=1e-300)
    extra = np.log10(size / np.ptp(known)) if len(known) and np.ptp(known) else 0
    digits = int(min(max(_DIGITS + max(extra - 1, 0), np.log10(size) + 1), 15))
    texts = np.where(np.isnan(values), "", np.char.mod(f"%.{digits}g", values))
    levels = [_iso(table.index.get_level_values(k)) for k in range(table.index.nlevels)]
    return pd.DataFrame(texts, levels, [_inert(label) for label in table.columns])


def to_csv(tables: dict[Any, pd.DataFrame], names: list[Any]) -> str:
    """The tables of all series. `names` head the series' names, if any, and then the index."""
    texts: list[str] = []
    for key, table in tables.items():
        labels = () if key is None else key if isinstance(key, tuple) else (key,)
        spelt = _spelt(table)
        if labels:
            spelt = pd.concat({tuple(map(_inert, labels)): spelt})
        header = {"header": not texts, "index_label": [_inert(name) for name in names]}
        texts.append(spelt.to_csv(**header, lineterminator="\n"))
    return "".join(texts)


def to_image(figure: Any, path: Path) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=110)
    return buffer.getvalue()
