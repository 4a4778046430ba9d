"""Do one piece of work for each series of a panel: in turn, or in chunks on a cluster."""

import os
import warnings
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, cast

from sktime.utils.parallel import parallelize

from .._core.progress import progress_bar

_FEWEST_CHUNKS, _LARGEST_CHUNK = 16, 64  # enough tasks to share out, and none too small to pay


class _Chunk:
    """Not a list, which dask would search through for tasks of its own."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items


def _work_on(chunk: _Chunk, meta: dict[str, Any]) -> tuple[list[Any], list[Warning]]:
    """Another process's warnings go back with its results."""
    if os.getpid() == meta["process"]:
        return list(map(meta["work"], chunk.items)), []
    with warnings.catch_warnings(record=True) as caught:
        return list(map(meta["work"], chunk.items)), [
            cast(Warning, each.message) for each in caught
        ]


def on_backend(
    config: dict[str, Any], work: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any]:
    """`work` for each item, on the backend that sktime's `config` names."""
    first = []
    if config["backend:parallel"] == "multiprocessing":  # forks then find the compiled loops loaded
        first, items = list(map(work, items[:1])), items[1:]
    size = min(max(len(items) // _FEWEST_CHUNKS, 1), _LARGEST_CHUNK)
    chunks = [_Chunk(items[start : start + size]) for start in range(0, len(items), size)]
    backend = config["backend:parallel"].removesuffix("_lazy"), config["backend:parallel:params"]
    done = parallelize(_work_on, chunks, {"work": work, "process": os.getpid()}, *backend)
    for warning in chain.from_iterable(caught for _, caught in done):
        warnings.warn(warning, stacklevel=2)
    return first + list(chain.from_iterable(results for results, _ in done))


def in_chunks(
    owner: Any, label: str, work: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any]:
    """`work` for each item, on the owner's parallel backend or else under a progress bar."""
    config = owner.get_config()
    if config["backend:parallel"] in (None, "None"):
        return list(map(work, progress_bar(owner._shows_progress, label, items)))
    return on_backend(config, work, items)
