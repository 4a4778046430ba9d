"""Write results whole or not at all."""

import io
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_PLOT_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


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


def to_csv(table: pd.DataFrame, index_name: str) -> str:
    plain = pd.DataFrame(table.to_numpy(), _iso(table.index), [_inert(c) for c in table.columns])
    return plain.to_csv(index_label=index_name, float_format="%.12g", lineterminator="\n")


def to_image(figure: Any, path: Path) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=110)
    return buffer.getvalue()


def check_targets(source: Path, out: Path | None, plot: Path | None = None) -> None:
    """Refuse before the work starts, not after it."""
    if out and out.suffix.lower() in (".xlsx", ".xls", *_PLOT_FORMATS):
        raise ValueError(f"--out writes CSV, so name the file {out.with_suffix('.csv')}.")
    if plot and plot.suffix.lower() not in _PLOT_FORMATS:
        raise ValueError(f"--plot must end in one of {', '.join(_PLOT_FORMATS)}; got {plot}.")
    taken = [source.resolve()]
    for target in filter(None, [out, plot]):
        if target.resolve() in taken:
            raise ValueError(f"{target} is the input or another output. Choose another name.")
        if target.is_dir() or not target.resolve().parent.is_dir():
            raise ValueError(
                f"{target} cannot be written: it must be a file in an existing folder."
            )
        taken.append(target.resolve())


def write_all(contents: dict[Path, bytes]) -> None:
    """Write beside each target, and rename only once all are written."""
    drafts = {}
    try:
        for path, content in contents.items():
            if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
                path.write_bytes(content)
                continue
            target = path.resolve()
            drafts[target] = target.with_name(f".{target.name}.{os.getpid()}.part")
            try:
                drafts[target].write_bytes(content)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from None
        for target, draft in drafts.items():
            draft.replace(target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
