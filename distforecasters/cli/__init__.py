"""The command line: a thin layer over the library. Its commands are public; its code is not."""

import gc
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from ._arguments import check, make_parser
from ._files import reserved

__all__ = ["main"]


def _say(kind: str, message: object) -> None:
    """Print a message as one line on standard error."""
    print(f"distforecasters: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


@contextmanager
def _without_progress(is_asked: bool) -> Iterator[None]:
    """Turn off all progress bars while a command runs, if that is asked and not done already."""
    is_switched = is_asked and not os.environ.get("TQDM_DISABLE")
    if is_switched:
        os.environ["TQDM_DISABLE"] = "1"
    try:
        yield
    finally:
        if is_switched:
            del os.environ["TQDM_DISABLE"]


def _run_as_program() -> int:
    """Run the command line as a process of its own.

    Importing pandas, sktime and numba creates a million objects that live to the end. Searching
    them for garbage, during the imports and again at the exit, would take a fifth of a small job.
    """
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command of the command line, and return its exit status.

    Errors, warnings and a summary of what was read go to standard error, one line each.

    Parameters
    ----------
    argv : list of str, optional
        The arguments after the program's name. By default they are taken from ``sys.argv``.

    Returns
    -------
    int
        0 on success, 1 after an error and 130 after an interrupt. Flags that cannot be parsed
        raise SystemExit with the status 2 instead.

    Examples
    --------
    >>> main(["components", "--kind", "filter"])  # doctest: +ELLIPSIS
    kind ... kalman ...
    0
    """
    arguments = make_parser().parse_args(argv)
    try:
        is_quiet = getattr(arguments, "no_progress", False)
        with warnings.catch_warnings(record=True) as caught, _without_progress(is_quiet):
            check(arguments)
            # pandas and sktime take seconds to import, so the flags are checked first.
            module = import_module(f"._{arguments.command}", __name__)
            with reserved(getattr(arguments, name, None) for name in ("out", "plot", "save")):
                understood = getattr(module, arguments.command)(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the program that reads the output, such as head, has closed it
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
