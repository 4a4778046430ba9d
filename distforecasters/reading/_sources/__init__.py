"""Open a file of any supported format as a `Source` of rows and columns."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from .._options import Options
from .archives import opened
from .base import Source
from .json_text import Json, is_json
from .monash import Monash, is_tsf
from .text import Text
from .workbook import Workbook


@contextmanager
def open_source(path: Path, options: Options) -> Iterator[Source]:
    """Unpack the file if necessary, and choose its reader from its first bytes."""
    if path.is_dir():
        from .parquet import parquet_folder  # pyarrow is optional

        yield parquet_folder(path, options)
        return
    with ExitStack() as stack:
        content, sheet = opened(path, options.sheet, stack)
        start = content.start()
        if start.startswith(b"PK\x03\x04"):
            yield Workbook(content.seekable(stack), sheet)
        elif start.startswith(b"PAR1") and _ends_as_parquet(file := content.seekable(stack)):
            from .parquet import parquet_file

            yield parquet_file(file, content.size, options)
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("This is an old or encrypted Excel file. Save it as .xlsx or CSV.")
        elif is_tsf(start):
            yield Monash(content, options.encoding)
        elif is_json(start):
            yield Json(content, options, sheet)
        else:
            yield Text(content, options.encoding)


def _ends_as_parquet(file: IO[bytes]) -> bool:
    file.seek(-4, 2)
    return file.read() == b"PAR1"
