"""The command line: a thin layer over the library. Its commands are public; its code is not."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ._arguments import make_parser

__all__ = ["main"]


def _say(kind: str, message: Any) -> None:
    print(f"distforecasters: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. An error is one line on standard error."""
    arguments = make_parser().parse_args(argv)
    try:
        with warnings.catch_warnings(record=True) as caught:
            arguments.run(arguments)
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
        _say("error", error if expected else f"{type(error).__name__}: {error}")
        return 1
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say("warning", message)
    return 0
