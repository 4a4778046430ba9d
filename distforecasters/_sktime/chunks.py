"""Do one piece of work for each series of a panel: in batches, and perhaps on a cluster."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from itertools import chain
from typing import Any

import numpy as np
from sktime.utils.parallel import parallelize

from .._core.derived import forgetting
from .._core.lockstep import in_lockstep
from .._core.progress import progress_bar

_FEWEST_CHUNKS, _LARGEST_CHUNK = 16, 64  # enough tasks to share out, and none too small to pay
_BATCH_CELLS = 200_000  # of y; long series gain little from a batch, and each holds memory in it
_HUGE_CELLS = 10_000_000  # past which the models would take a gigabyte with all that they derive


class _Chunk:
    """Not a list, which dask would search through for tasks of its own."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items


def _slices(items: Sequence[Any], size: int) -> list[Sequence[Any]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _work_on(chunk: _Chunk, meta: dict[str, Any]) -> list[Any]:
    results = []
    for batch in _slices(chunk.items, meta["batch"]):
        with forgetting() if meta["is_huge"] else nullcontext():
            results += in_lockstep(meta["work"], batch)
    return results


def in_chunks(
    owner: Any, label: str, work: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any]:
    """`work` for each item, on the owner's parallel backend or else under a progress bar."""
    config, (n_series, n_cells) = owner.get_config(), owner._shape
    batch = int(np.clip(_BATCH_CELLS * n_series // max(n_cells, 1), 1, _LARGEST_CHUNK))
    batch = batch if owner._runs_in_batches else 1
    meta = {"work": work, "batch": batch, "is_huge": n_cells > _HUGE_CELLS}
    if config["backend:parallel"] in (None, "None"):
        results = []
        with progress_bar(owner._shows_progress, label, len(items)) as bar:
            for some in _slices(items, batch):
                results += _work_on(_Chunk(some), meta)
                bar.update(len(some))
        return results
    size = int(np.clip(len(items) // _FEWEST_CHUNKS, 1, _LARGEST_CHUNK))
    chunks = list(map(_Chunk, _slices(items, size)))
    backend = config["backend:parallel"].removesuffix("_lazy"), config["backend:parallel:params"]
    return list(chain.from_iterable(parallelize(_work_on, chunks, meta, *backend)))
