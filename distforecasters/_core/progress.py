"""Progress bars."""

from collections.abc import Iterator, Sequence
from typing import Any

from tqdm.auto import tqdm

_PROGRESS_DELAY = 3.0  # seconds before a fit counts as long


def progress_bar(show: bool, description: str, total: int) -> tqdm:
    """A bar that appears only once the work has taken a while."""
    return tqdm(total=total, desc=description, delay=_PROGRESS_DELAY, disable=not show, leave=False)


def with_progress(show: bool, description: str, items: Sequence[Any]) -> Iterator[Any]:
    with progress_bar(show, description, len(items)) as bar:
        for item in items:
            yield item
            bar.update()
