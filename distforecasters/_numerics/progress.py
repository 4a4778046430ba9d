"""Progress bars. They appear after a few seconds of work, and only on a terminal or in a notebook.

The environment variable that tqdm defines, `TQDM_DISABLE`, turns them all off.
"""

import os
from collections.abc import Iterable
from typing import Any

from tqdm.auto import tqdm

_PROGRESS_DELAY = 3.0  # seconds before a job counts as long


def progress_bar(
    show: bool, label: str | None, items: Iterable[Any] | None = None, **style: Any
) -> tqdm:
    """Return a bar that follows the items, or else one for the caller to advance to a `total`."""
    disable = None if show and not os.environ.get("TQDM_DISABLE") else True  # None asks the stream
    return tqdm(items, label, delay=_PROGRESS_DELAY, disable=disable, leave=False, **style)


def reading_bar(total: int, unit: str) -> tqdm:
    """Return the progress bar for reading a file."""
    return progress_bar(True, "Reading", total=total, unit=unit, unit_scale=True)
