"""Write results whole or not at all."""

import os
import sys
from pathlib import Path

_PLOT_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_targets(source: Path, out: Path | None, plot: Path | None, model: Path | None) -> None:
    """Refuse before the work starts, not after it."""
    if out and out.suffix.lower() in (".xlsx", ".xls", *_PLOT_FORMATS):
        raise ValueError(f"--out writes CSV, so name the file {out.with_suffix('.csv')}.")
    if plot and plot.suffix.lower() not in _PLOT_FORMATS:
        raise ValueError(f"--plot must end in one of {', '.join(_PLOT_FORMATS)}; got {plot}.")
    taken = [source.resolve()]
    for target in filter(None, [out, plot, model]):
        if target.resolve() in taken:
            raise ValueError(f"{target} is the input or another output. Choose another name.")
        if target.is_dir() or not target.resolve().parent.is_dir():
            raise ValueError(
                f"{target} cannot be written: it must be a file in an existing folder."
            )
        taken.append(target.resolve())


def write_all(contents: dict[Path, bytes], printed: str = "") -> None:
    """Write beside each target, and rename only once all is written and printed."""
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
        sys.stdout.write(printed)
        sys.stdout.flush()
        for target, draft in drafts.items():
            draft.replace(target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
