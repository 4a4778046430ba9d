"""The commands and their flags."""

import argparse
from pathlib import Path
from typing import NoReturn

from .. import __version__, registry
from ..reading._table import KINDS
from . import _backtest, _commands, _demo


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"distforecasters: error: {message} (see {self.prog} --help)\n")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def _add_shared(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a CSV, tab-separated or .xlsx table")
    add("--kind", required=True, choices=KINDS, help="what each period of the table holds")
    add(
        "--set",
        action="append",
        default=[],
        metavar="PARAM=VALUE",
        help="such as reducer__n_components=4 or bounds=0,inf; repeat it for more",
    )
    add("--horizon", type=_count, default=1, metavar="H", help="periods ahead (default: 1)")
    add("--out", type=Path, metavar="F.csv", help="write the result here")

    table = parser.add_argument_group("reading the table")
    add = table.add_argument
    add(
        "--time",
        metavar="COLUMN",
        help="the column of times, or none (default: the first with dates)",
    )
    add("--value", metavar="COLUMN", help="the column of values in a long table or a series")
    add("--period", metavar="UNIT", help="cut a long table into rows by h, D, W, M, Q or Y")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add = table.add_mutually_exclusive_group().add_argument
    add("--dayfirst", action="store_const", const=True, help="01/02/2024 is in February")
    add("--monthfirst", action="store_const", const=False, dest="dayfirst", help="it is in January")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="distforecasters", description="Forecast densities and curves.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: object, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(run=run)
        return added

    forecast = command("forecast", _commands.forecast, "forecast the table in a file")
    _add_shared(forecast)
    forecast.add_argument("--model", metavar="NAME", help="a forecaster's registered name")
    forecast.add_argument("--plot", type=Path, metavar="F.png", help="draw the forecast here")

    backtest = command("backtest", _backtest.backtest, "rank models beside the naive baselines")
    _add_shared(backtest)
    add = backtest.add_argument
    add("--model", action="append", metavar="NAME", help="repeat this, or separate names by commas")
    add("--origins", type=_count, metavar="N", help="forecasts per model (default: up to 20)")
    add("--no-progress", action="store_true", help="show no progress bar")

    components = command("components", _commands.components, "list the registered components")
    components.add_argument("--kind", choices=registry.kinds(), help="list one kind only")
    command("demo", _demo.demo, "show the three methods on bundled data")
    return parser
