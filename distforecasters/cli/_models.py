"""From flags to data and forecasters."""

import ast
import math
from argparse import Namespace
from contextlib import suppress
from typing import Any

from .. import registry
from .._methods.folded.forecaster import FoldedForecaster
from .._methods.joint.forecaster import JointDensityForecaster
from .._sktime.row_forecaster import RowForecaster
from ..reading import read_table

DEFAULT_MODELS = {
    "densities": ["lqd-kalman", "auto-density"],
    "samples": ["lqd-kalman", "auto-density"],
    "curves": ["functional-ar", "shape-preserving", "auto-curve"],
    "series": ["joint-density"],
}
_WORDS = {"true": True, "false": False, "none": None, "inf": math.inf, "-inf": -math.inf}


def read(arguments: Namespace) -> Any:
    """For a series, --period is not for the reader but for a folding model."""
    names = ["time", "value", "dayfirst", "decimal", "encoding", "sheet"]
    names += [] if arguments.kind == "series" else ["period"]
    return read_table(arguments.file, arguments.kind, **{n: getattr(arguments, n) for n in names})


def parse_settings(texts: list[str]) -> dict[str, Any]:
    """A value is a Python literal, a list with commas such as 0,inf or last,mean, or else text."""
    settings = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise ValueError(f"--set takes PARAM=VALUE; got {text!r}.")
        if name == "observations":
            raise ValueError("observations follows from --kind, and cannot be set.")
        parsed = _parse(value)
        lone = name.endswith("candidates") and isinstance(parsed, str)
        settings[name] = [parsed] if lone else parsed
    return settings


def _parse(text: str) -> Any:
    with suppress(ValueError, SyntaxError, TypeError):
        return ast.literal_eval(text)
    if "," in text or text.startswith("["):
        items = (item.strip() for item in text.strip("[]()").split(","))
        return [_parse(item) for item in items if item]
    return _WORDS.get(text.lower(), text)


def takes(model: Any, setting: str) -> bool:
    return setting.partition("__")[0] in model.get_param_names()


def build(name: str, kind: str) -> Any:
    """The named forecaster, ready for this kind of data."""
    model = registry.get("forecaster", name)()
    if isinstance(model, RowForecaster):
        kinds = [each.name for each in model._kinds]
        if kind == "series":
            kind = "curves" if "curves" in kinds else "samples"
        if kind not in kinds:
            raise ValueError(f"The model {name!r} is for --kind {' or '.join(kinds)}, not {kind}.")
    elif kind != "series" and isinstance(model, JointDensityForecaster | FoldedForecaster):
        raise ValueError(f"The model {name!r} is for --kind series, not {kind}.")
    return model.set_params(observations=kind) if takes(model, "observations") else model


def _require(model: Any, setting: str) -> None:
    """Refuse a parameter that its stage does not have, and name those that it has."""
    name, _, rest = setting.partition("__")
    if not takes(model, name):
        known = ", ".join(model.get_param_names()) or "none"
        raise ValueError(f"{type(model).__name__} has no parameter {name!r}. It has {known}.")
    if rest and name in getattr(model, "_stages", ()):
        _require(model._stage(name), rest)
    elif rest and not hasattr(getattr(model, name), "set_params"):
        raise ValueError(f"{name} has no parameters of its own.")


def configure(model: Any, settings: dict[str, Any], kind: str, period: str | None) -> Any:
    """Apply --set. A model of rows is folded to serve a series."""
    for name in sorted(settings, key=lambda name: name.count("__")):  # a stage before its own
        try:
            _require(model, name)
            model.set_params(**{name: settings[name]})
        except ValueError as error:
            raise ValueError(f"--set {name}: {error}") from None
    if kind != "series":
        return model
    if isinstance(model, RowForecaster):
        model = FoldedForecaster(model)
    if period is not None and isinstance(model, FoldedForecaster):
        model.set_params(period=int(period) if period.isdecimal() else period)
    return model
