"""Which columns make up the time."""

import re

from ._layout import Layout, find_columns
from ._numbers import is_number
from ._options import Options
from ._times import DAY, MONTH, YEAR, is_date, label, plain

QUARTER = label("quarter|qtr|quartal")
HOUR = label(r"(\w+[ _])?(hours?|hr|hh|he)([ _]?(end|begin)\w*)?|stunde|hora|heure|ora|time|zeit")
_SLOT = label(r"\w*[ _]?(period|periodo|interval|slot)([ _]?(no|number|id))?|sp")
MINUTE = label("minute|min|mn|mm")
DAY_OF_YEAR, WEEK = label("doy|yday|day[ _]of[ _]year"), label("week|wk|kw")
CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)?(-\d\d?:.*)?", re.IGNORECASE)


def holds_clocks(layout: Layout, column: int) -> bool:
    """13.30 is a number, unless the column's label says otherwise."""
    texts, is_named = layout.sample(column), HOUR.fullmatch(layout.header[column])
    found = [
        CLOCK.fullmatch(plain(t)) and (is_named or t.count(".") != 1 or ":" in t) for t in texts
    ]
    return 2 * sum(map(bool, found)) > len(texts)


def time_columns(layout: Layout, options: Options, taken: list[int]) -> list[int]:
    """The column of dates or years, and those that refine it."""
    header, first = layout.header, layout.time
    if first is None:
        return []
    if options.time and len(named := find_columns(header, [options.time])) > 1:
        return named
    columns, texts = [first], layout.column(first).texts
    free = [k for k in range(len(header)) if k != first and k not in taken]
    spare = [k for k in free if any(map(is_number, layout.sample(k)))]
    # Draws that share a date are a period, whatever else is known of them.
    are_draws = options.kind == "samples" and not options.period
    repeats = (len(texts) < len(layout.body.lines) or len(texts) == 1) and not are_draws
    is_open = options.time is None or options.kind not in ("samples", None)

    def add(*labels: re.Pattern[str]) -> bool:
        """The column with such a label, unless it has to hold the values."""
        left = [k for k in spare if k not in columns]
        found = [
            k for k in free if k not in columns and any(p.fullmatch(header[k]) for p in labels)
        ]
        found = [k for k in found if options.value or [k] != left][: int(repeats and is_open)]
        columns.extend(found)
        return bool(found)

    if YEAR.fullmatch(header[first]) and not is_date(texts[0]):
        if not ((add(MONTH, QUARTER) and add(DAY)) or (len(columns) == 1 and add(DAY_OF_YEAR))):
            if len(columns) == 1:
                add(WEEK)
            return columns
    elif MONTH.fullmatch(header[first]) and not is_date(texts[0]):  # of no particular year
        add(DAY)
    elif re.search(r"[1-9]", "".join(text[10:19] for text in texts if ":" in text)):
        return columns  # it has clocks of its own
    named = [k for k in free if repeats and is_open and HOUR.fullmatch(header[k])]
    beside = [k for k in free if k == max(columns) + 1] + named
    if clocks := [k for k in beside if holds_clocks(layout, k) and (options.value or [k] != spare)]:
        return columns + clocks[:1]
    if (len(columns) > 1 or len(texts[0]) > 4) and add(HOUR, _SLOT):
        add(MINUTE, _SLOT)
    return columns
