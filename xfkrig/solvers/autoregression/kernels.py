"""The compiled loops for a symmetric matrix of the gaps, which is 0 between gaps more than some steps apart.

Gaps are numbered step by step. Row r holds the columns `firsts[r]` to r, and column c of it is `band[origins[r] + c]`.
A window is `order` + 1 consecutive steps. Its matrices run over those steps, and within each over the sites.
"""

import numpy as np

from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.compiled import compiled


@compiled
def exchange(
    band: Floats, origins: Ints, starts: Ints, sites: Ints, windows: Floats, order: int, collect: bool
) -> None:
    """Add each window's matrix to the band, or `collect` the band in the lower triangles of those matrices.

    starts : each step's first gap. windows : the matrix of the first window, and that of all others.
    """
    n_sites = windows.shape[1] // (order + 1)
    places = np.empty(windows.shape[1], np.intp)
    for window in range(len(starts) - 1 - order):
        first, matrix = starts[window], windows[min(window, 1)]
        for step in range(order + 1):
            for gap in range(starts[window + step], starts[window + step + 1]):
                places[gap - first] = step * n_sites + sites[gap]
                own, row = band[origins[gap] + first : origins[gap] + gap + 1], matrix[places[gap - first]]
                if collect:
                    for column in range(len(own)):
                        row[places[column]] += own[column]
                else:
                    for column in range(len(own)):
                        own[column] += row[places[column]]


@compiled
def solve(band: Floats, origins: Ints, firsts: Ints, vector: Floats) -> None:
    """Replace the band with its Cholesky factor, and the vector with the solution."""
    for row in range(len(firsts)):
        first = firsts[row]
        own = band[origins[row] + first : origins[row] + row + 1]
        for column in range(len(own)):
            other = band[origins[first + column] + first :]
            rest = own[column]
            for k in range(column):
                rest -= own[k] * other[k]
            own[column] = rest / other[column] if first + column < row else np.sqrt(rest)
        for k in range(len(own) - 1):
            vector[row] -= own[k] * vector[first + k]
        vector[row] /= own[-1]
    for row in range(len(firsts) - 1, -1, -1):
        vector[row] /= band[origins[row] + row]
        for column in range(firsts[row], row):
            vector[column] -= band[origins[row] + column] * vector[row]


@compiled
def invert(band: Floats, origins: Ints, firsts: Ints, width: int) -> None:
    """Replace a Cholesky factor with the same entries of the matrix's inverse, by Takahashi's recursion."""
    last, below, sums = len(firsts) - 1, np.empty(width), np.empty(width)
    for column in range(len(firsts) - 1, -1, -1):
        while firsts[last] > column:
            last -= 1
        pivot, count = band[origins[column] + column], last - column
        for row in range(count):
            below[row] = factor = band[origins[column + 1 + row] + column] / pivot
            own, total = band[origins[column + 1 + row] + column + 1 :], 0.0
            for k in range(row):
                total += own[k] * below[k]
                sums[k] += own[k] * factor
            sums[row] = total + own[row] * factor
        diagonal = 1 / pivot**2
        for row in range(count):
            band[origins[column + 1 + row] + column] = -sums[row]
            diagonal += sums[row] * below[row]
        band[origins[column] + column] = diagonal
