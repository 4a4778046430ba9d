"""Progress bars."""

from tqdm.auto import tqdm

_PROGRESS_DELAY = 3.0  # seconds before a fit counts as long


def progress_bar(show: bool, description: str, total: int) -> tqdm:
    """A bar that appears only once the work has taken a while."""
    return tqdm(total=total, desc=description, delay=_PROGRESS_DELAY, disable=not show, leave=False)
