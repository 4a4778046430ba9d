"""Lock and write a command's output files, so that no failure leaves a partly written file."""

import errno
import glob
import os
import shutil
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

_PLOT_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_targets(source: Path, out: Path | None, plot: Path | None, model: Path | None) -> None:
    """Raise ValueError for unusable output paths, so that this is known before the work starts."""
    if out and out.suffix.lower() in (".xlsx", ".xls", *_PLOT_FORMATS):
        raise ValueError(f"--out writes CSV, so name the file {out.with_suffix('.csv')}.")
    if plot and plot.suffix.lower() not in _PLOT_FORMATS:
        raise ValueError(f"--plot must end in one of {', '.join(_PLOT_FORMATS)}; got {plot}.")
    taken = [source.resolve()]
    for target in filter(None, [out, plot, model]):
        if target.resolve() in taken:
            raise ValueError(f"{target} is the input or another output. Choose another name.")
        if target.is_dir() or not target.resolve().parent.is_dir():
            raise ValueError(
                f"{target} cannot be written: it must be a file in an existing folder."
            )
        taken.append(target.resolve())


def _stream(path: Path) -> int | Path | None:
    """Return the descriptor or path to append to, if `path` must not be replaced; else None.

    That applies to standard output and error under any name, other open descriptors, pipes and
    devices.
    """
    if not path.exists():
        return None
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
    is_open = path.parent.resolve() == Path("/dev/fd").resolve()
    return path if is_open or not path.is_file() else None


def _wait_for_lock(descriptor: int) -> None:
    """Lock an open file, once no other process has it. A process that dies loses its lock."""
    if sys.platform != "win32":
        import fcntl

        return fcntl.flock(descriptor, fcntl.LOCK_EX)
    import msvcrt

    while True:
        try:
            return msvcrt.locking(descriptor, msvcrt.LK_LOCK, 1)
        except OSError as error:  # Windows gives up after ten seconds
            if error.errno != errno.EDEADLOCK:
                raise


@contextmanager
def _locked(target: Path) -> Iterator[None]:
    """Hold a lock file beside the target, which cannot hold the lock since it will be replaced."""
    path, is_held = target.with_name(f".{target.name}.lock"), False
    with ExitStack() as stack:
        while not is_held:
            stack.close()
            try:
                file = stack.enter_context(path.open("ab"))
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(target)) from None
            try:
                _wait_for_lock(file.fileno())
            except OSError as error:
                warnings.warn(f"{target} cannot be locked: {error.strerror}.", stacklevel=2)
            with suppress(FileNotFoundError):  # the last holder may have removed the file
                is_held = os.path.samestat(os.fstat(file.fileno()), path.stat())
        try:
            yield
        finally:
            if sys.platform == "win32":  # where only a file that nobody has open can be removed
                file.close()
            with suppress(OSError):
                path.unlink()


@contextmanager
def reserved(paths: Iterable[Path | None]) -> Iterator[None]:
    """Make other commands wait for these outputs, and clear the drafts that a killed one left."""
    with ExitStack() as stack:
        for target in sorted(path.resolve() for path in paths if path and not _stream(path)):
            stack.enter_context(_locked(target))
            for draft in target.parent.glob(f".{glob.escape(target.name)}.*.part"):
                if draft.name[len(target.name) + 2 : -len(".part")].isdecimal():
                    with suppress(OSError):
                        draft.unlink()
        yield


def _print(text: str) -> None:
    """Write to standard output, in UTF-8 if its own encoding lacks one of the characters."""
    try:
        sys.stdout.write(text)
    except UnicodeEncodeError:
        warnings.warn(
            f"The output is UTF-8, as {sys.stdout.encoding} cannot spell it.", stacklevel=2
        )
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())
    sys.stdout.flush()


def _write_draft(draft: Path, target: Path, content: bytes) -> None:
    """Write a temporary file, which gets the target's owner and permissions before its content."""
    former = target.stat() if target.exists() else None
    with open(draft, "wb", opener=partial(os.open, mode=0o600 if former else 0o666)) as file:
        if former:
            for owner in former.st_uid, -1:  # only root may give a file away
                with suppress(OSError, AttributeError):
                    os.chown(draft, owner, former.st_gid)
                    break
            shutil.copymode(target, draft)
        file.write(content)


def write_all(contents: dict[Path, bytes], printed: str = "") -> None:
    """Write the files and print `printed`.

    Each file is written under a temporary name beside its target, and all are renamed only after
    everything has been written and printed.
    """
    drafts = {}
    try:
        streams = {path: stream for path in contents if (stream := _stream(path))}
        for path in [path for path in contents if path not in streams]:
            target = path.resolve()
            drafts[target] = target.with_name(f".{target.name}.{os.getpid()}.part")
            try:
                _write_draft(drafts[target], target, contents[path])
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from None
        for path, stream in streams.items():
            with open(stream, "ab", closefd=stream is path) as file:
                file.write(contents[path])
        _print(printed)
        for target, draft in drafts.items():
            draft.replace(target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
