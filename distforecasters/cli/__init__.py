"""The command line: a thin layer over the library. Its commands are public; its code is not."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ._arguments import check, make_parser

__all__ = ["main"]


def _say(kind: str, message: Any) -> None:
    print(f"distforecasters: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. An error is one line on standard error."""
    arguments = make_parser().parse_args(argv)
    try:
        with warnings.catch_warnings(record=True) as caught:
            check(arguments)
            # pandas and sktime take seconds to import, so that waits until the flags are right.
            module = import_module(f"._{arguments.command}", __name__)
            understood = getattr(module, arguments.command)(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except Exception as error:
        expected = isinstance(error, ValueError | TypeError | ImportError)
        message = str(error).replace("set_config(broken_series='skip')", "--skip-broken")
        _say("error", message if expected else f"{type(error).__name__}: {message}")
        return 1
    if understood:
        _say("read", understood)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say("warning", message)
    return 0
