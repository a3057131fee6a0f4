"""The effective radii and power-law interpolation of Johnston et al. 2007 (§5.1), for reproducing older work."""

import numpy as np
from scipy.special import exprel

from xclens.constants import Array


def effective_radii(bounds: Array, delta_sigma: Array) -> Array:
    """The radius in each annulus at which a power law equals its own average there.

    One exponent serves all bins: the straight line through the positive values in log–log, or −1 without enough.
    """
    positive = delta_sigma > 0
    slope = -1.0
    if positive.sum() >= 3:
        middle = np.sqrt(bounds.prod(axis=1))
        slope = np.clip(np.polyfit(np.log(middle[positive]), np.log(delta_sigma[positive]), 1)[0], -3, -0.01)
    width = np.log(bounds[:, 1] / bounds[:, 0])
    return bounds[:, 0] * (exprel((slope + 2) * width) / exprel(2 * width)) ** (1 / slope)


class PowerLawInterpolant:
    """ΔΣ = A R^s − c between neighbouring points, for each column of ``delta_sigma``.

    The constant c is zero unless a point is not positive. It is then twice the larger of the two magnitudes.
    """

    power = 2

    def __init__(self, radius: Array, delta_sigma: Array) -> None:
        self.breaks, self.r_min, self.r_max = radius, radius[0], radius[-1]
        inner, outer = delta_sigma[:-1], delta_sigma[1:]
        lift = 2 * np.maximum(np.maximum(np.abs(inner), np.abs(outer)), 1e-100)
        self._constant = np.where((inner > 0) & (outer > 0), 0.0, lift)
        self._amplitude = inner + self._constant
        self._slope = np.log((outer + self._constant) / self._amplitude) / np.diff(np.log(radius))[:, None]

    def _evaluate(self, r: Array, slope: bool) -> Array:
        piece = np.clip(np.searchsorted(self.breaks, r) - 1, 0, len(self.breaks) - 2)
        exponent, constant, radius = self._slope[piece], self._constant[piece], r[..., None]
        power_law = self._amplitude[piece] * np.exp(exponent * np.log(r / self.breaks[piece])[..., None])
        return radius * ((exponent + 2) * power_law - 2 * constant) if slope else radius**2 * (power_law - constant)

    def weighted(self, r: Array) -> Array:
        """F = R²ΔΣ."""
        return self._evaluate(r, slope=False)

    def integrate(self, r: Array, weights: Array, *, slope: bool = False) -> Array:
        """Σ weights × F(r), or × dF/dR, over all axes but the first."""
        return np.array([w.ravel() @ self._evaluate(x.ravel(), slope) for x, w in zip(r, weights, strict=True)])
