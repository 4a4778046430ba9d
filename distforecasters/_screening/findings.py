"""What screening reports."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

_TREATMENTS = {
    "missing": "set aside",
    "tails": "set aside but kept in the tails",
    "undecided": "set aside for now",
    "rescaled": "rescaled",
}


class Finding(NamedTuple):
    """A stretch of rows, both ends included; and its column, if only one is concerned."""

    start: int
    end: int
    column: int | None
    n_values: int
    reason: str
    treatment: str


def in_words(findings: Iterable[Finding]) -> str:
    """Such as "3 values set aside (spike)"; empty if there are none."""
    counts: Counter[tuple[str, str]] = Counter()
    for finding in findings:
        counts[finding.treatment, finding.reason] += finding.n_values
    return "; ".join(
        f"{count} value{'s' * (count > 1)} {_TREATMENTS[treatment]} ({reason})"
        for (treatment, reason), count in counts.most_common()
    )
