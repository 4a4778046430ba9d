"""Load a Chronos model, and run it on plain arrays. Only this module imports torch."""

import sys
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

Array = NDArray[Any]

LONGEST_HORIZON = 1024  # values that Chronos-2 forecasts in one pass
# The values in one pass, over all its series. This keeps the process under 2 GB.
_BATCH_VALUES = 32_768
_DECILES = [k / 10 for k in range(1, 10)]


class Loaded(NamedTuple):
    pipeline: Any
    commit: str | None


_LOADED: dict["Network", Loaded] = {}


class Task(NamedTuple):
    """Series that are forecast jointly, with their drivers. Any value may be NaN."""

    past: Array  # (times, series)
    past_X: Array  # (times, drivers)
    future_X: Array  # (times ahead, drivers)


class Network(NamedTuple):
    """The name of a model and its place. The weights are never part of this object."""

    name: str
    revision: str | None
    device: str

    def pinned(self) -> "Network":
        """Load the model, and fix the revision to the commit that the hub has supplied."""
        pinned = self._replace(revision=self._loaded().commit)
        _LOADED.setdefault(pinned, _LOADED[self])
        return pinned

    def _loaded(self) -> Loaded:
        if self not in _LOADED:
            _LOADED[self] = self._load()
        return _LOADED[self]

    def _load(self) -> Loaded:
        try:
            import torch
            from chronos import BaseChronosPipeline
            from huggingface_hub import hf_hub_download
            from transformers.utils import logging
        except ImportError as error:
            raise ImportError(
                f"Chronos needs torch and chronos-forecasting, but {error.name} cannot be "
                "imported. Install them with: pip install torch chronos-forecasting"
            ) from error
        try:
            torch.empty(0, device=self.device)
        except (RuntimeError, AssertionError) as error:
            raise OSError(
                f"torch cannot use the device {self.device!r}. Set device='cpu'. {error}"
            ) from error
        is_folder, commit = Path(self.name).is_dir(), None
        hides_bars = not sys.stderr.isatty() and logging.is_progress_bar_enabled()
        try:
            if hides_bars:
                logging.disable_progress_bar()
            if not is_folder:  # the hub's cache names each folder after its commit
                commit = Path(
                    hf_hub_download(self.name, "config.json", revision=self.revision)
                ).parent.name
            options = {"revision": commit, "device_map": self.device}
            return Loaded(BaseChronosPipeline.from_pretrained(self.name, **options), commit)
        except Exception as error:  # the hub's client has many kinds of its own
            # No ValueError, after which a combination would quietly go on without the member.
            advice = (
                "The folder must hold a Chronos model's config.json and weights."
                if is_folder
                else "Check the name, the revision and the connection to the Hugging Face hub. "
                "Without a network, copy the model to a folder, and pass that as `model`."
            )
            raise OSError(
                f"The model {self.name!r} could not be loaded. {advice} {error}"
            ) from error
        finally:
            if hides_bars:
                logging.enable_progress_bar()

    def quantiles(self, tasks: Sequence[Task], levels: Array) -> list[Array]:
        """Return each task's forecast quantiles, of shape (times ahead, series, levels).

        They are linear in the normal score between the model's own levels, and beyond them.
        """
        groups, found = defaultdict(list), dict[int, Array]()
        for place, task in enumerate(tasks):
            groups[task.past.shape[1], *task.future_X.shape].append(place)
        for (n_series, horizon, n_drivers), places in groups.items():
            length = max(len(tasks[place].past) for place in places) + horizon + 32
            size = max(_BATCH_VALUES // (length * (n_series + n_drivers)), 1)
            for start in range(0, len(places), size):
                batch = places[start : start + size]
                found |= zip(batch, self._run([tasks[k] for k in batch], levels), strict=True)
        return [found[place] for place in range(len(tasks))]

    def _run(self, tasks: list[Task], levels: Array) -> list[Array]:
        """Forecast tasks of one shape in one pass."""
        pipeline, horizon = self._loaded().pipeline, len(tasks[0].future_X)
        import torch

        # The model works in single precision, so it gets standardised values.
        units = [_mean_and_scale(task.past) for task in tasks]
        pasts = [
            ((task.past - mean) / scale).T for task, (mean, scale) in zip(tasks, units, strict=True)
        ]
        own = list(getattr(pipeline, "quantiles", _DECILES))
        if hasattr(pipeline, "model_output_patch_size"):  # Chronos-2
            inputs = [
                {"target": past, **_covariates(task)}
                for past, task in zip(pasts, tasks, strict=True)
            ]
        else:  # earlier models take each series alone, and no drivers
            inputs = [torch.tensor(each) for past in pasts for each in past]
        with torch.random.fork_rng(devices=[]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "We recommend keeping prediction length")
            torch.manual_seed(0)  # the first Chronos models draw samples
            raw = pipeline.predict_quantiles(inputs, horizon, own)[0]
        table = np.reshape(
            [each.double().numpy() for each in raw], (len(tasks), -1, horizon, len(own))
        )
        table = make_interp_spline(ndtri(own), np.sort(table), k=1, axis=3)(ndtri(levels))
        return [
            (mean + scale * each.T).transpose(1, 2, 0)
            for each, (mean, scale) in zip(table, units, strict=True)
        ]


def _mean_and_scale(values: Array) -> tuple[Array, Array]:
    """Return each column's mean and standard deviation, or stand-ins where it has none."""
    known = np.ma.masked_invalid(values)
    mean, scale = known.mean(axis=0).filled(0), known.std(axis=0).filled(0)
    return mean, np.where(scale > 0, scale, 1.0)


def _covariates(task: Task) -> dict[str, Any]:
    """Return the standardised drivers, in the form that Chronos-2 takes."""
    mean, scale = _mean_and_scale(task.past_X)
    parts = {"past_covariates": task.past_X, "future_covariates": task.future_X}
    return {
        key: {f"x{k}": column for k, column in enumerate(((X - mean) / scale).T)}
        for key, X in parts.items()
        if X.shape[1]
    }
