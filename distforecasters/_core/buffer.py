"""A history of rows that grows in constant time and never changes under its holder."""

from typing import Any

import numpy as np

from .arrays import Array


def widen(rows: Array, width: int) -> Array:
    """Pad with columns of NaN up to `width`."""
    extra = width - rows.shape[1]
    return np.pad(rows, [(0, 0), (0, extra)], constant_values=np.nan) if extra > 0 else rows


class AppendOnlyBuffer:
    """Immutable rows. Buffers extended from one another share a buffer with spare room.

    Only the longest of them may write into that room, so an older buffer stays valid. That is what
    lets a failed update be undone without a copy of the history.
    """

    def __init__(self, rows: Array) -> None:
        self._buffer = np.array(rows, dtype=float)
        self._length = len(rows)
        self._written = [len(rows)]  # shared among the buffers on this buffer

    def __len__(self) -> int:
        return self._length

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.rows,)

    @property
    def rows(self) -> Array:
        return self._buffer[: self._length]

    def extended(self, rows: Array) -> "AppendOnlyBuffer":
        """A buffer with `rows` added. Rows of unequal width are padded with NaN."""
        width = max(rows.shape[1], self._buffer.shape[1])
        length = self._length + len(rows)
        longer = object.__new__(AppendOnlyBuffer)
        fits = length <= len(self._buffer) and width == self._buffer.shape[1]
        if fits and self._written[0] == self._length:
            longer._buffer, longer._written = self._buffer, self._written
        else:
            room = length // 2 if self._length else 0  # most series of a panel never grow
            longer._buffer, longer._written = np.empty((length + room, width)), [0]
            longer._buffer[: self._length] = widen(self.rows, width) if self._length else 0
        longer._buffer[self._length : length] = widen(rows, width)
        longer._length = longer._written[0] = length
        return longer

    def written(self, positions: Array, rows: Array) -> tuple["AppendOnlyBuffer", int]:
        """A buffer with `rows` at rising `positions`, and the first position that changed.

        Positions skipped on the way become rows of NaN.
        """
        if positions[0] == self._length and positions[-1] + 1 == self._length + len(rows):
            return self.extended(rows), self._length
        width = max(rows.shape[1], self._buffer.shape[1])
        rows, old = widen(rows, width), positions < self._length
        stored = widen(self._buffer[positions[old]], width)
        same = ((stored == rows[old]) | (np.isnan(stored) & np.isnan(rows[old]))).all(axis=1)
        buffer, first = self, self._length
        if not same.all():
            buffer, first = AppendOnlyBuffer(widen(self.rows, width)), int(positions[old][~same][0])
            buffer._buffer[positions[old]] = rows[old]
        if not old.all():
            block = np.full((positions[-1] + 1 - self._length, width), np.nan)
            block[positions[~old] - self._length] = rows[~old]
            buffer = buffer.extended(block)
        return buffer, first
