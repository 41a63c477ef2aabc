"""Integrals along the curve axis."""

import numpy as np

from xfkrig.support.arrays import Floats


def gauss_legendre(breaks: Floats, order: int) -> tuple[Floats, Floats]:
    """Nodes and weights that are exact for polynomials of degree 2 · order − 1 between each two breaks."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    halves = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()
