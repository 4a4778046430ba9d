"""Loops over a block of regression terms, of shape (terms, cases, points).

A block with one case, or with one point, serves all of them.
"""

from ..arrays import Array
from .jit import jit


@jit()
def gather(
    block: Array, cases: Array, cells: Array, factors: Array, first: int, out: Array
) -> None:
    """Fill `out` (stretches, terms, examples) with each example's cell in each stretch.

    The block's terms start at `first`.
    """
    per_case, per_cell = block.shape[1] > 1, block.shape[2] > 1
    for stretch in range(len(out)):
        for term in range(len(block)):
            for k in range(len(cases)):
                value = block[term, cases[k] * per_case, cells[stretch, k] * per_cell]
                out[stretch, first + term, k] = factors[k] * value


@jit(fastmath=True)
def accumulate(block: Array, coefficients: Array, first: int, fits: Array, out: Array) -> None:
    """Add the terms to `out` (cases, points), each case with the coefficients of its own fit.

    `coefficients` is (fits, terms, points), and the block's terms start at `first`.
    """
    per_case = block.shape[1] > 1
    for case in range(len(out)):
        total = out[case]
        for term in range(len(block)):
            values, slopes = block[term, case * per_case], coefficients[fits[case], first + term]
            if len(values) == 1:
                for cell in range(len(total)):
                    total[cell] += values[0] * slopes[cell]
            else:
                for cell in range(len(total)):
                    total[cell] += values[cell] * slopes[cell]
