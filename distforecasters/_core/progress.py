"""Progress bars."""

from tqdm.auto import tqdm

from .lockstep import is_in_lockstep

_PROGRESS_DELAY = 3.0  # seconds before a fit counts as long


def progress_bar(show: bool, description: str, total: int) -> tqdm:
    """A bar that appears only once the work has taken a while. A batch of series has one."""
    show = show and not is_in_lockstep()
    return tqdm(total=total, desc=description, delay=_PROGRESS_DELAY, disable=not show, leave=False)
