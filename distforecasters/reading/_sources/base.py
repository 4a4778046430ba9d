"""What every format offers: a sample of its rows, and then all its lines by columns."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

from .._body import Body, Row

# Titles and headers lie within the first rows, and notes within the last. Short runs of rows in
# between show what varies.
HEAD_ROWS, TAIL_ROWS, RUN_ROWS, MOST_RUNS = 400, 250, 24, 32


class Request(NamedTuple):
    """The part of a file that the sample has shown to be wanted."""

    first_line: int
    last_line: float
    margin: int  # empty columns before the table; those below count from its edge
    width: int
    columns: Collection[int]
    numbers: Collection[int]  # those that a parser may read as numbers
    time: int | None  # the one that it may read as times
    decimal: str | None
    within: Callable[[list[Row]], list[Row]]  # makes rows of the file rows of the table


class Source:
    points_are_decimal = True  # whether the format itself settles what 1.234 means
    is_sampled = True  # if not, the sample is all that there is
    id: tuple[str, ...] = ()  # the columns that name series, if the format says

    def sample(self, lines: Collection[int]) -> list[Row]:
        """Rows from the start to the end, with these lines among them."""
        raise NotImplementedError

    def blocks(self, request: Request) -> Iterator[Body]:
        raise NotImplementedError


class Whole(Source):
    """Rows that are all in memory."""

    is_sampled = False

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows

    def sample(self, lines: Collection[int]) -> list[Row]:
        return self.rows


def spread(runs: Sequence[Any]) -> Sequence[Any]:
    return runs[:: max(len(runs) // MOST_RUNS, 1)]
