"""From flags to data and forecasters."""

import ast
from argparse import Namespace
from typing import Any

from .. import registry
from ..forecasters._folded import FoldedForecaster
from ..forecasters._joint import JointDensityForecaster
from ..forecasters._rows import RowForecaster
from ..reading import read_table

DEFAULT_MODELS = {
    "densities": ["lqd-kalman", "auto-density"],
    "samples": ["lqd-kalman", "auto-density"],
    "curves": ["functional-ar", "shape-preserving", "auto-curve"],
    "series": ["joint-density"],
}


def read(arguments: Namespace) -> Any:
    """For a series, --period is not for the reader but for a folding model."""
    names = ["time", "value", "dayfirst", "decimal", "encoding", "sheet"]
    names += [] if arguments.kind == "series" else ["period"]
    return read_table(arguments.file, arguments.kind, **{n: getattr(arguments, n) for n in names})


def parse_settings(texts: list[str]) -> dict[str, Any]:
    """A value is a Python literal, or else text."""
    settings = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise ValueError(f"--set takes PARAM=VALUE; got {text!r}.")
        literal = value.capitalize() if value.lower() in ("true", "false", "none") else value
        try:
            settings[name] = ast.literal_eval(literal)
        except (ValueError, SyntaxError):
            settings[name] = value
    return settings


def takes(model: Any, setting: str) -> bool:
    return setting.partition("__")[0] in model.get_param_names()


def build(name: str, kind: str) -> Any:
    """The named forecaster, ready for this kind of data."""
    model = registry.get("forecaster", name)()
    if isinstance(model, RowForecaster) and kind == "series":
        kind = "curves" if "curves" in model._kinds else "samples"
    elif kind != "series" and isinstance(model, JointDensityForecaster | FoldedForecaster):
        raise ValueError(f"The model {name!r} is for --kind series, not {kind}.")
    if isinstance(model, RowForecaster) and kind not in model._kinds:
        raise ValueError(
            f"The model {name!r} is for --kind {' or '.join(model._kinds)}, not {kind}."
        )
    return model.set_params(observations=kind) if takes(model, "observations") else model


def configure(model: Any, settings: dict[str, Any], kind: str, period: str | None) -> Any:
    """Apply --set. A model of rows is folded to serve a series."""
    model.set_params(**settings)
    if kind != "series":
        return model
    if isinstance(model, RowForecaster):
        model = FoldedForecaster(model)
    if period is not None and isinstance(model, FoldedForecaster):
        model.set_params(period=int(period) if period.isdecimal() else period)
    return model
