"""The interpolant through a projected profile, as a linear function of the data."""

from typing import Protocol

import numpy as np
from scipy.interpolate import CubicSpline

from xclens.constants import Array
from xclens.inversion.quadrature import gauss_legendre

MIN_BINS = 4  # a cubic has four coefficients


class Interpolant(Protocol):
    """F = R^power × profile from ``r_min`` to ``r_max``, smooth between ``breaks``, with its columns last."""

    power: int
    r_min: float
    r_max: float
    breaks: Array

    def weighted(self, r: Array) -> Array:
        """F(R)."""

    def integrate(self, r: Array, weights: Array, *, slope: bool = False) -> Array:
        """Σ weights × F(r), or × dF/dR, over all axes but the first."""


class ProfileSpline:
    """A cubic spline of F = R^power × profile in √R.

    ``power`` is 2 for ΔΣ and 1 for w_p, which makes a point mass and a constant w_p exact. Each method returns one
    column for each datum: its product with the data is the interpolated quantity. With ``bounds`` the spline is the
    one whose area-weighted annulus averages equal the data, so no effective radius is needed.
    """

    def __init__(self, radius: Array, bounds: Array | None, power: int) -> None:
        self.power = power
        self.r_min, self.r_max = (radius[0], radius[-1]) if bounds is None else (bounds[0, 0], bounds[-1, 1])
        knots = radius if bounds is None else np.sqrt(bounds.prod(axis=1))
        self.breaks = np.unique([self.r_min, *knots, self.r_max])  # F is one cubic between neighbours
        self._spline = CubicSpline(np.sqrt(knots), np.diag(knots**power))
        if bounds is not None:
            halves = gauss_legendre(np.log(bounds), np.log(knots)[:, None], 10)
            r = np.exp(halves[0]).reshape(len(knots), -1)
            area = np.abs(halves[1]).reshape(r.shape) * r**2
            averages = np.einsum("iq,iqj->ij", area / area.sum(axis=1, keepdims=True), self.profile(r))
            self._spline = CubicSpline(np.sqrt(knots), knots[:, None] ** power * np.linalg.inv(averages))
        self._spline.c[np.abs(self._spline.c) < 1e-100] = 0  # far from its knot a column underflows, which slows BLAS
        self._slope = self._spline.derivative()

    def weighted(self, r: Array) -> Array:
        """F(R)."""
        return self._spline(np.sqrt(r))

    def weighted_slope(self, r: Array) -> Array:
        """dF/dR."""
        root = np.sqrt(r)
        return self._slope(root) / (2 * root[..., None])

    def profile(self, r: Array) -> Array:
        """ΔΣ(R) or w_p(R)."""
        return self.weighted(r) / r[..., None] ** self.power

    def integrate(self, r: Array, weights: Array, *, slope: bool = False) -> Array:
        """Σ weights × F(r), or × dF/dR, over all axes but the first.

        The weights are first summed into moments on each cubic piece, so the cost is not multiplied by the columns.
        """
        root = np.sqrt(r).reshape(len(r), -1)
        weights = weights.reshape(root.shape) / (2 * root if slope else 1)
        pieces = self._slope if slope else self._spline
        count = len(pieces.x) - 1
        piece = np.clip(np.searchsorted(pieces.x, root) - 1, 0, count - 1)
        offset, cell = root - pieces.x[piece], (piece + count * np.arange(len(r))[:, None]).ravel()
        total = np.zeros((len(r), pieces.c.shape[-1]))
        for coefficients in pieces.c[::-1]:
            total += np.bincount(cell, weights.ravel(), len(r) * count).reshape(-1, count) @ coefficients
            weights = weights * offset
        return total
