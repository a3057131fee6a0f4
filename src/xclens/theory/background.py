"""Expansion, distances and growth of a flat universe of matter and dark energy with constant w.

Radiation is left out, which changes distances below z = 3 by less than 3 parts in 10⁴.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import hyp2f1

from xclens.constants import HUBBLE_DISTANCE, Array
from xclens.inversion.quadrature import gauss_legendre


@dataclass(frozen=True)
class Background:
    omegam: float
    w: float = -1.0

    def expansion_rate(self, z: ArrayLike) -> Array:
        """E(z) = H(z)/H0."""
        a = 1 / (1 + np.asarray(z, dtype=float))
        return np.sqrt(self.omegam * a**-3 + (1 - self.omegam) * a ** (-3 * (1 + self.w)))

    def comoving_distance(self, z: ArrayLike) -> Array:
        """χ(z) = (c/H0) ∫₀^z dz/E, in Mpc/h."""
        x, weights = gauss_legendre(0.0, np.log1p(z), 12)
        return HUBBLE_DISTANCE * np.sum(weights * np.exp(x) / self.expansion_rate(np.expm1(x)), axis=-1)

    def growth(self, z: ArrayLike) -> tuple[Array, Array]:
        """The growing mode D, equal to a at early times, and its rate f = d ln D/d ln a.

        D = a ₂F₁(−1/3w, (w − 1)/2w; 1 − 5/6w; −Ω_de(a)/Ω_m(a)).
        """
        a, w = 1 / (1 + np.asarray(z, dtype=float)), self.w
        x = (1 - 1 / self.omegam) * a ** (-3 * w)
        p, q, s = -1 / (3 * w), (w - 1) / (2 * w), 1 - 5 / (6 * w)
        suppression = hyp2f1(p, q, s, x)
        return a * suppression, 1 - 3 * w * x * p * q / s * hyp2f1(p + 1, q + 1, s + 1, x) / suppression
