"""Projection of a 3D profile to ΔΣ and w_p, as matrices that act on its values on a radial grid."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from xclens.constants import Array
from xclens.inversion.quadrature import bin_rule, gauss_legendre

_ORDER = 5  # nodes in a panel
_BARYON_PEAK = (40.0, 250.0)  # Mpc/h: panels are half as wide here


class RadialGrid:
    """Gauss nodes ``r`` on panels in ln r, which carry a profile as one polynomial a panel.

    The profile is zero outside the first and last of ``breaks``, and may jump or bend at any of them.
    """

    def __init__(self, breaks: Iterable[float]) -> None:
        given = np.array(list(breaks), dtype=float)
        ends = np.log(np.unique([*given, *np.clip(_BARYON_PEAK, given.min(), given.max())]))
        ends = ends[np.append(True, np.diff(ends) > 1e-9)]
        panels = [ends[:1]]
        for start, stop in zip(ends[:-1], ends[1:], strict=True):
            width = 0.15 if _BARYON_PEAK[0] < np.exp((start + stop) / 2) < _BARYON_PEAK[1] else 0.3
            panels.append(np.linspace(start, stop, int(np.ceil((stop - start) / width)) + 1)[1:])
        self._ln_edges = np.concatenate(panels)
        self.edges = np.exp(self._ln_edges)
        self.r = np.exp(gauss_legendre(self._ln_edges[:-1], self._ln_edges[1:], _ORDER)[0]).ravel()
        self._lagrange = np.linalg.inv(np.vander(gauss_legendre(0.0, 1.0, _ORDER)[0]))

    def weigh(self, r: Array, weights: Array) -> Array:
        """The matrix whose row i takes the profile on the grid to Σ weights[i] × profile(r[i])."""
        ln_r = np.log(r).ravel()
        panel = np.clip(np.searchsorted(self._ln_edges, ln_r) - 1, 0, len(self.edges) - 2)
        x = (ln_r - self._ln_edges[panel]) / np.diff(self._ln_edges)[panel]
        inside = np.abs(x - 0.5) < 0.5 + 1e-6
        entries = np.vander(x, _ORDER) @ self._lagrange * (weights.ravel() * inside)[:, None]
        rows = np.repeat(np.arange(len(r)), entries.size // len(r))
        columns = panel[:, None] * _ORDER + np.arange(_ORDER)
        return sparse.coo_array((entries.ravel(), (rows, columns.ravel())), shape=(len(r), len(self.r))).toarray()


def line_of_sight_operator(
    grid: RadialGrid, radius: Array, bounds: Array | None, kernel: Callable[[Array], Array], pi_max: float = np.inf
) -> Array:
    """The matrix of 2 ∫₀^{π_max} kernel(μ) profile(r) dπ in each bin, with r² = R² + π² and μ = π/r."""
    projected, average = (x[..., None] for x in bin_rule(radius, bounds))
    limits = np.minimum(np.arccosh(np.maximum(grid.edges / projected, 1)), np.arcsinh(pi_max / projected))
    u, weights = gauss_legendre(limits[..., :-1], limits[..., 1:], 6)  # r = R cosh u, so dπ = r du
    r = projected[..., None] * np.cosh(u)
    return grid.weigh(r, 2 * average[..., None] * weights * r * kernel(np.tanh(u)))


def sigma_operator(grid: RadialGrid, radius: Array, bounds: Array | None, pi_max: float = np.inf) -> Array:
    """The matrix of Σ(R) = 2 ∫₀^{π_max} Δρ dπ (Johnston et al. 2007, §3), which also takes ξ to real-space w_p."""
    return line_of_sight_operator(grid, radius, bounds, np.ones_like, pi_max)


def delta_sigma_operator(grid: RadialGrid, radius: Array, bounds: Array | None) -> Array:
    """The matrix of ΔΣ(R) = M(R)/πR² − 2 ∫₀^∞ Δρ (1 − μ)/(1 + μ) dπ, where M(R) is the mass in the sphere.

    The mass inside the grid's first radius is left out: it acts as a point mass.
    """
    projected, average = (x[..., None] for x in bin_rule(radius, bounds))
    limits = np.log(np.minimum(grid.edges, projected))
    ln_r, weights = gauss_legendre(limits[..., :-1], limits[..., 1:], 6)
    r = np.exp(ln_r)
    sphere = grid.weigh(r, 4 * (average / projected**2)[..., None] * weights * r**3)
    return sphere - line_of_sight_operator(grid, radius, bounds, lambda mu: (1 - mu) / (1 + mu))
