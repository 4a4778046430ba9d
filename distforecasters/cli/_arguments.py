"""Define the commands and their flags, and check the flags before any work starts.

This module must not import pandas or sktime, so that --help and mistakes in flags are answered
quickly.
"""

import argparse
import ast
import math
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import NoReturn

from .. import registry
from .._numerics.checks import KINDS, METRIC_NAMES
from ._files import check_targets

_WORDS = {"true": True, "false": False, "none": None, "inf": math.inf, "-inf": -math.inf}


class _Parser(argparse.ArgumentParser):
    """An argument parser that reports an error in one line, without the usage text."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"distforecasters: error: {message} (see {self.prog} --help)\n")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def _levels(text: str) -> list[float]:
    """Parse probabilities that are separated by commas, and return the distinct ones in order."""
    try:
        levels = sorted({float(part) for part in text.split(",")})
    except ValueError:
        levels = [0.0]
    if not all(0 < level < 1 for level in levels):
        raise argparse.ArgumentTypeError(f"expected levels such as 0.1,0.5,0.9, not {text!r}")
    return levels


def _pvalue(text: str) -> float:
    level, *others = _levels(text)
    if others:
        raise argparse.ArgumentTypeError(f"expected one level, such as 0.005; got {text!r}")
    return level


def _add_model(add: Callable[..., argparse.Action]) -> None:
    add("--kind", choices=KINDS, help="what each period holds, unless the table leaves no doubt")
    example = "such as reducer__n_components=4 or pooling=global; repeat it for more"
    add("--set", action="append", default=[], metavar="PARAM=VALUE", help=example)
    add("--holidays", metavar="COUNTRY", help="such as US or DE-BY: add its holidays as drivers")
    add("--skip-broken", action="store_true", help="go on without series that cannot be fitted")
    _add_running(add)


def _add_running(add: Callable[..., argparse.Action]) -> None:
    add("--jobs", type=_count, default=1, metavar="N", help="processes that share the work")
    add("--no-progress", action="store_true", help="show no progress bar, even on a terminal")


def _add_results(add: Callable[..., argparse.Action], horizon: int | None) -> None:
    default = "1" if horizon else "1, or with --x all that have drivers"
    add("--horizon", type=_count, default=horizon, metavar="H", help=f"periods ahead ({default})")
    add("--quantiles", type=_levels, metavar="LEVELS", help="such as 0.1,0.5,0.9")
    add("--out", type=Path, metavar="F.csv", help="write the result here")
    add("--plot", type=Path, metavar="F.png", help="draw the result here")


def _add_statistic(add: Callable[..., argparse.Action]) -> None:
    example = "such as p99, mean or '>2.5': forecast that of each period, as it will be observed"
    add("--statistic", metavar="NAME", help=example)


def _add_table(parser: argparse.ArgumentParser) -> None:
    formats = "a text, .xlsx, JSON, Parquet or .tsf table"
    parser.add_argument("file", type=Path, metavar="FILE", help=formats)
    add = parser.add_argument_group("columns, by label or by number from 1").add_argument
    add("--time", metavar="COLUMNS", help="the times, or none (default: the first with dates)")
    add("--value", metavar="COLUMN", help="the values of a long table or a series")
    add("--grid", metavar="COLUMN", help="the grid points or bins of a long table")
    drivers = "drivers; rows without a value are forecast"
    add("--x", action="append", metavar="COLUMNS", help=drivers)
    add("--id", action="append", metavar="COLUMNS", help="the names of a panel's series")
    add("--weight", metavar="COLUMN", help="how much each sample counts")

    table = parser.add_argument_group("reading the table")
    add = table.add_argument
    add("--period", metavar="UNIT", help="cut a long table into rows by h, D, W, M, Q or Y")
    add("--stamps", choices=["start", "end"], help="which end of its interval a time marks")
    add("--missing", action="append", metavar="CODE", help="such as --missing=-999; repeat it")
    add("--absent", choices=["missing", "zero"], help="what a series' periods without a line are")
    add("--counters", action="store_const", const=True, help="buckets are running totals over time")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--sheet", metavar="NAME", help="a workbook's sheet, an archive's file or a list in JSON")
    add = table.add_mutually_exclusive_group().add_argument
    add("--dayfirst", action="store_const", const=True, help="01/02/2024 is in February")
    add("--monthfirst", action="store_const", const=False, dest="dayfirst", help="it is in January")


def make_parser() -> argparse.ArgumentParser:
    purpose = "Forecast densities and curves."
    parser = _Parser(prog="distforecasters", description=purpose, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=version("distforecasters"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    forecast = command("forecast", "forecast the table in a file")
    add = forecast.add_argument
    add("--model", metavar="NAME", help="a registered name, or a paper's method: lqd-kalman-paper")
    _add_model(add)
    _add_results(add, None)
    _add_statistic(add)
    add("--save", type=Path, metavar="MODEL", help="keep the fitted model here, for update")
    add("--explain", action="store_true", help="describe the fitted model, on standard error")
    _add_table(forecast)

    update = command("update", "show a saved model a new file, and forecast without fitting again")
    add = update.add_argument
    add("save", type=Path, metavar="MODEL", help="from forecast --save; load only what you trust")
    _add_running(add)
    add("--refit", action="store_true", help="fit again, on all that the model has seen")
    _add_results(add, None)
    _add_statistic(add)
    add("--alert", type=_pvalue, metavar="P", help="print the new periods with a p-value under P")
    sides = ["both", "upper", "lower"]
    add("--side", choices=sides, help="on which the statistic is unusual (default: both)")
    _add_table(update)

    backtest = command("backtest", "rank models beside the naive baselines")
    add = backtest.add_argument
    add("--model", action="append", metavar="NAME", help="repeat this, or separate names by commas")
    _add_model(add)
    _add_results(add, 1)
    metrics = f"the first ranks the models; any of {', '.join(METRIC_NAMES)}"
    add("--metric", action="append", metavar="NAMES", help=metrics)
    add("--origins", type=_count, metavar="N", help="forecasts per model (default: up to 20)")
    spacing = "periods between origins (default: spread over the last third)"
    add("--step", type=_count, metavar="N", help=spacing)
    _add_table(backtest)

    components = command("components", "list the registered components")
    components.add_argument("--kind", choices=registry.kinds(), help="list one kind only")
    command("demo", "show the three methods on bundled data")
    return parser


def check(arguments: argparse.Namespace) -> None:
    """Refuse mistakes that are evident without reading the file, and parse the values of --set."""
    if "file" not in arguments:
        return
    if "set" in arguments:
        arguments.set = parse_settings(arguments.set)
    if arguments.command == "backtest" and len(arguments.quantiles or ()) == 1:
        raise ValueError("--quantiles needs two levels for a backtest, to measure their coverage.")
    check_targets(arguments.file, arguments.out, arguments.plot, getattr(arguments, "save", None))
    arguments.file.stat()


def parse_settings(texts: list[str]) -> dict[str, object]:
    """Parse the PARAM=VALUE texts of --set into a dictionary.

    A value is a Python literal, a list with commas such as 0,inf or last,mean, or else a string.
    """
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


def _parse(text: str) -> object:
    with suppress(ValueError, SyntaxError, TypeError):
        return ast.literal_eval(text)
    if "," in text or text.startswith("["):
        items = (item.strip() for item in text.strip("[]()").split(","))
        return [_parse(item) for item in items if item]
    return _WORDS.get(text.lower(), text)
