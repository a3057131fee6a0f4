"""Fits of the profile beyond R_max to the outer bins (Johnston et al. 2007, §5.2).

Every fit leaves free what the inversion cannot see: a point mass in ΔΣ, a constant in w_p. The weights are fixed,
1/σ ∝ R as for shape noise in logarithmic bins, so that the inverted values do not depend on the covariance.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import beta, exprel

from xclens.constants import Array
from xclens.inversion.abel import Tail
from xclens.inversion.projection import RadialGrid, delta_sigma_operator, sigma_operator
from xclens.inversion.quadrature import bin_rule

SLOPE_RANGE = (0.1, 4.0)  # of α in ΔΣ ∝ R^−α, for the power-law endpoint
_FAR = 1e3  # a tail is projected out to this multiple of the last radius, or of 10 Mpc/h


def outer_bins(radius: Array, span: float = 2.2, minimum: int = 3) -> slice:
    """The bins that a tail is fitted to: those within a factor ``span`` of the last, and at least ``minimum``."""
    return slice(max(min(int(np.searchsorted(radius, radius[-1] / span)), len(radius) - minimum), 0), None)


def tail_grid(radius: Array, bounds: Array | None) -> RadialGrid:
    """A grid that carries a tail under these bins."""
    return RadialGrid([radius[0] if bounds is None else bounds[0, 0], _FAR * max(radius[-1], 10.0)])


def _blind_filter(radius: Array, bounds: Array | None, power: int) -> Array:
    """The matrix that weights the bins and then removes a point mass (``power`` 2) or a constant (1)."""
    nodes, average = bin_rule(radius, bounds, order=16)
    unseen = radius * np.sum(average / nodes**2, axis=1) if power == 2 else radius
    return (np.eye(len(radius)) - np.outer(unseen, unseen) / (unseen @ unseen)) * radius


def amplitude_weights(
    radius: Array, bounds: Array | None, template: Callable[[Array, Array | None], Array], power: int
) -> Array:
    """The row w for which w · data is the least-squares amplitude of ``template(radius, bounds)`` in the outer bins."""
    outer = outer_bins(radius)
    bins = radius[outer], None if bounds is None else bounds[outer]
    blind = _blind_filter(*bins, power)
    shape = blind @ template(*bins)
    weights = np.zeros(len(radius))
    weights[outer] = shape @ blind / (shape @ shape)
    return weights


def tail_weights(radius: Array, bounds: Array | None, tail: Tail, power: int = 2) -> Array:
    """`amplitude_weights` for the projection of a 3D ``tail``: to ΔΣ (``power`` 2) or to w_p (1)."""

    def template(radius: Array, bounds: Array | None) -> Array:
        grid = tail_grid(radius, bounds)
        return (delta_sigma_operator if power == 2 else sigma_operator)(grid, radius, bounds) @ tail(grid.r)

    return amplitude_weights(radius, bounds, template, power)


class PowerLawFit:
    """The fit of ΔΣ = A R^−α plus a point mass to at least five outer bins.

    The amplitude is that of Σ = (R/R_max)^−α, so it is Σ(R_max), and Δρ ∝ r^(−1−α).
    """

    def __init__(self, radius: Array, bounds: Array | None, r_max: float) -> None:
        self._outer, self._size, self._r_max = outer_bins(radius, 4.2, 5), len(radius), r_max
        bins = radius[self._outer], None if bounds is None else bounds[self._outer]
        nodes, self._average = bin_rule(*bins, order=16)
        self._ln_x = np.log(nodes / r_max)
        self._blind = _blind_filter(*bins, 2)

    def _shape(self, slope: Array | float) -> Array:
        """The filtered ΔΣ = α x⁻² (x^(2−α) − 1)/(2 − α), with x = R/R_max, which is regular at α = 2."""
        alpha = np.asarray(slope)[..., None, None]
        profile = alpha * np.exp(-2 * self._ln_x) * self._ln_x * exprel((2 - alpha) * self._ln_x)
        return np.sum(self._average * profile, axis=-1) @ self._blind.T

    def slope(self, delta_sigma: Array) -> float:
        """The best α within SLOPE_RANGE."""
        data = self._blind @ delta_sigma[self._outer]

        def explained(slope: Array) -> Array:
            shape = self._shape(slope)
            return np.abs(shape @ data) / np.linalg.norm(shape, axis=-1)

        def gradient(slope: float) -> float:
            """Of χ², up to a factor. It is formed from the residual, so a perfect fit is found to rounding."""
            below, shape, above = self._shape(slope + np.array([-1e-3, 0, 1e-3]))
            amplitude = shape @ data / (shape @ shape)
            return float(amplitude * (below - above) @ (data - amplitude * shape))

        trials = np.linspace(*SLOPE_RANGE, 40)
        best = int(np.argmax(explained(trials)))
        low, high = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
        return float(brentq(gradient, low, high, xtol=1e-14) if gradient(low) < 0 < gradient(high) else trials[best])

    def weights(self, slope: float) -> Array:
        """The row that gives the amplitude at a fixed slope."""
        shape, weights = self._shape(slope), np.zeros(self._size)
        weights[self._outer] = shape @ self._blind / (shape @ shape)
        return weights

    def slope_gradient(self, delta_sigma: Array, slope: float) -> Array:
        """∂α/∂ΔΣ of the linearised fit. It is zero at the ends of SLOPE_RANGE."""
        gradient, amplitude = np.zeros(self._size), self.weights(slope) @ delta_sigma
        if amplitude and SLOPE_RANGE[0] < slope < SLOPE_RANGE[1]:
            below, shape, above = self._shape(slope + np.array([-1e-4, 0, 1e-4]))
            design = np.column_stack([shape, (above - below) / 2e-4])
            gradient[self._outer] = np.linalg.pinv(design)[1] @ self._blind / amplitude
        return gradient

    def tail(self, slope: float) -> Tail:
        """Δρ of unit amplitude."""
        norm = self._r_max * beta(0.5, slope / 2)
        return lambda r: (r / self._r_max) ** (-1 - slope) / norm
