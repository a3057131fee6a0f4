"""Gauss–Legendre rules on many intervals at once."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from xclens.constants import Array


@cache
def _unit_rule(order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def gauss_legendre(lower: ArrayLike, upper: ArrayLike, order: int) -> tuple[Array, Array]:
    """Nodes and weights from ``lower`` to ``upper``, along a new last axis of length ``order``."""
    nodes, weights = _unit_rule(order)
    start = np.asarray(lower, dtype=float)[..., None]
    width = np.asarray(upper, dtype=float)[..., None] - start
    return start + width * nodes, width * weights


def bin_rule(radius: Array, bounds: Array | None, *, dimension: int = 2, order: int = 8) -> tuple[Array, Array]:
    """Radii and weights, each (N, order), that average over annuli (``dimension`` 2) or shells (3).

    Without ``bounds`` the data are point values, and the rule is one node at each radius.
    """
    if bounds is None:
        return radius[:, None], np.ones((len(radius), 1))
    ln_r, weights = gauss_legendre(np.log(bounds[:, 0]), np.log(bounds[:, 1]), order)
    weights = weights * np.exp(dimension * ln_r)
    return np.exp(ln_r), weights / weights.sum(axis=1, keepdims=True)
