"""M_out and M_in of Johnston et al. 2007 (§4), which integrate the inverted density.

They equal the default form in `abel.py`, which never forms Δρ, and so check it. Each is written as weights on ΔΣ
and on Δρ at a set of nodes, for data terms and endpoint terms alike.
"""

from dataclasses import dataclass

import numpy as np

from xclens.constants import Array
from xclens.inversion.abel import Tail, density_operator, endpoint_density, tail_rule
from xclens.inversion.quadrature import gauss_legendre
from xclens.inversion.spline import Interpolant


def _outer_kernel(radius: Array, r: Array) -> Array:
    """2πr [R²/√(r² − R²) − 2(r − √(r² − R²))] for r > R, written so that nothing cancels at large r."""
    depth = np.sqrt(np.where(r > radius, r**2 - radius**2, np.inf))
    return 2 * np.pi * r * radius**4 / (depth * (r + depth) ** 2)


@dataclass(frozen=True)
class MassForm:
    """M(r) = πR²ΔΣ(R) + 4π ∫_R^r Δρ s² ds + ∫_R^∞ Δρ kernel(R, s) ds, at an anchor R ≤ r.

    With R = r this is M_out, which uses only the data outside r. With R = R_min it is M_in.
    """

    spline: Interpolant
    r: Array
    form: str  # "in" or "out"

    @property
    def _anchor(self) -> Array:
        return self.r if self.form == "out" else np.full_like(self.r, self.r[0])

    def _inside(self) -> tuple[Array, Array]:
        """Nodes up to R_max, and a row of weights for each r. s = a + (b − a) sin²θ absorbs the roots at both ends."""
        breaks = np.unique([*self.r, *self.spline.breaks])
        breaks = breaks[np.append(True, np.diff(breaks) > 1e-9 * breaks[1:])]
        angle, step = gauss_legendre(0.0, np.pi / 2, 12)
        width = np.diff(breaks)[:, None]
        s = (breaks[:-1, None] + width * np.sin(angle) ** 2).ravel()
        anchor = self._anchor[:, None]
        shell = 4 * np.pi * s**2 * ((s > anchor) & (s < self.r[:, None]))
        return s, (shell + _outer_kernel(anchor, s)) * (width * step * np.sin(2 * angle)).ravel()

    def data_term(self) -> Array:
        """The matrix on ΔΣ."""
        s, weights = self._inside()
        return np.pi * self.spline.weighted(self._anchor) + weights @ density_operator(self.spline, s)

    def endpoint_term(self, tail: Tail) -> Array:
        """The mass of T_C inside R_max and of the tail beyond it."""
        s, weights = self._inside()
        r_max, anchor = self.spline.r_max, self._anchor[:, None]
        t, step = tail_rule()
        u = np.arccosh(np.maximum(r_max / anchor, 1)) + t  # s = R cosh u
        beyond = anchor * np.cosh(u)
        outside = 2 * np.pi * anchor**2 * beyond * np.exp(-2 * u) * tail(beyond) @ step
        return weights @ endpoint_density(tail, s, r_max) + outside
