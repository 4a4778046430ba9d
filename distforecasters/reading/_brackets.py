"""Read the edges of bins from their labels, such as "5-9 years" or "$15,000 to $29,999"."""

import re

import numpy as np

from .._numerics.arrays import Array
from ._numbers import to_number

_CURRENCY = re.compile(r"(?:US|[AC])?[$€£¥₹]|\b(?:USD|EUR|GBP|CHF)\b")
# Indentation by dots, the headings above a label, and footnote marks.
_ORNAMENT = re.compile(r"^(?:.*!!|\.+(?=\D)|')| ?(?:[*†:¹²³]+|\(\w{1,2}\)|\[\w{1,2}\])$")
_MULTIPLES = {"k": 1e3, "thousand": 1e3, "m": 1e6, "mn": 1e6, "million": 1e6, "bn": 1e9}
_NUMBER = r"[-+]?inf|-?(?:[\d.,'’]|(?<=\d) (?=\d{3}))*\d(?:e[+-]?\d+)?"
_UNIT = r"(?: ?(?!(?:and|or|to|but|under|bis|und|plus)\b)(?:[^\W\d_]+\b\.?|%)){0,3}?"
_LOW, _HIGH = (
    rf"(?P<{end}>{_NUMBER})(?: ?(?P<{end}_times>{'|'.join(_MULTIPLES)})\b)?{_UNIT}"
    for end in ("low", "high")
)
_FROM = r"(?:age[ds]? ?|y|from |between |von )?"
_TO = r"(?:[-–—]|to|and|bis|(?:to |and |but |bis |- ?)?(?:under|less than|unter|<))"
_UPWARD = r"(?:\+|plus|(?:and|or|&|und) (?:over|older|more|above|up|higher|greater|mehr|älter))"
_BINS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"[\[(]\s*(?P<low>\S+?)\s*(?:, |;|,)\s*(?P<high>\S+?)\s*[\])]",
        rf"{_FROM}{_LOW} ?{_TO} ?{_HIGH}",
        rf"{_FROM}{_LOW} ?{_UPWARD}{_UNIT}",
        rf"(?:>=?|≥|over|above|more than|at least|über|y_ge) ?{_LOW}",
        rf"(?:<=?|≤|under|below|less than|fewer than|up to|unter|y_lt) ?{_HIGH}",
        rf"{_FROM}{_HIGH} (?:and|or) (?:under|less|below|fewer|younger)",
    )
]
_SINGLE_AGE = re.compile(r"(?:age[ds]? |y)?(\d+)(?: years?(?: old)?)?", re.IGNORECASE)
_ROUND_THOUSANDS = r"[1-9]\d{0,2}(?:MARK\d{3})*MARK(?:[05]0[01]|[49]99)"


def _match(text: str) -> re.Match[str] | None:
    plain = " ".join(_CURRENCY.sub("", _ORNAMENT.sub("", text)).split())
    is_short = len(plain) < 80  # a longer text is no label, and would be slow to match
    return next(filter(None, (form.fullmatch(plain) for form in _BINS if is_short)), None)


def is_bin(text: str) -> bool:
    return _match(text) is not None


def _number(text: str, mark: str) -> float:
    number = float(text) if text.lstrip("+-").lower() == "inf" else to_number(text, mark)
    return np.nan if number is None else number


def _edges(text: str, mark: str, among_bins: bool, has_millions: bool) -> tuple[float, float]:
    """Return a bin's edges. A number x gives (x, x), and any other text gives NaN."""
    if (match := _match(text)) is None:
        age = _SINGLE_AGE.fullmatch(text) if among_bins else None
        return (number := _number(age[1] if age else text, mark)), number
    parts = match.groupdict()
    low, high = _number(parts.get("low", "-inf"), mark), _number(parts.get("high", "inf"), mark)
    multiples = _MULTIPLES | ({} if has_millions else {"m": 1})  # which is then metres or months
    low_times, high_times = (
        multiples.get(str(parts.get(name)).lower(), 1) for name in ("low_times", "high_times")
    )
    is_shared = low_times == 1 and low < high  # as in "15-30k"
    return low * (high_times if is_shared else low_times), high * high_times


def edges_of(texts: list[str], decimal: str | None) -> Array:
    """Return the lower and upper edge of each label, as two columns.

    Labels need not have the decimal mark of the values. The mark that reads most of them is taken.
    Bins such as "15.000-29.999" are in thousands, unless the point is known to be the decimal mark
    and they have no currency.
    """
    bins = [match for match in map(_match, texts) if match]
    ends = [str(match.groupdict().get(end, "")) for match in bins for end in ("low", "high")]
    is_money = any(map(_CURRENCY.search, texts))
    has_millions = is_money or any(re.search(r"\dk\b", text, re.IGNORECASE) for text in texts)
    marks = [decimal or ".", ".", ","]
    for separator, other in ".,", ",.":
        pattern = _ROUND_THOUSANDS.replace("MARK", re.escape(separator))
        are_round = [re.fullmatch(pattern, end) for end in ends if separator in end]
        if are_round and all(are_round) and (is_money or separator != decimal):
            marks.insert(0, other)
    tried = [
        np.array([_edges(text, mark, bool(bins), has_millions) for text in texts])
        for mark in dict.fromkeys(marks)
    ]
    return min(tried, key=lambda each: np.isnan(each).sum())


def touching_edges(low: Array, high: Array) -> Array | None:
    """Return the edges of bins whose labels name their last value, or None if they lie apart.

    The ages 1-4 end on the fifth birthday, and 0.5-0.9 ends at 1. The gap between such bins is one
    unit of the last digit, or else nothing, as after "under 1".
    """
    gaps = low[1:] - high[:-1]
    if not 0 < gaps.max() < np.inf:
        return None
    unit = 10 ** np.round(np.log10(gaps.max()))
    edges, in_units = np.r_[low, high[-1] + unit], low[1:] / unit
    is_small = unit <= 1 or unit <= 0.2 * np.diff(edges).min()
    are_digits = np.isin((gaps / unit).round(6), [0, 1]).all() and not (in_units.round(6) % 1).any()
    return edges if is_small and are_digits and (np.diff(edges) > 0).all() else None
