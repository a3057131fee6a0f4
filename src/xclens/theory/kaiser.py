"""What redshift-space distortions add to w_p when the line of sight stops at π_max (Kaiser 1987).

In linear theory ξ(R, π) = Σ c_ℓ ξ_ℓ(r) P_ℓ(μ), with c₀ = b² + ⅔bf + f²/5, c₂ = 4bf/3 + 4f²/7 and c₄ = 8f²/35. So
w_p = (the real-space w_p to π_max) + bf K₁ + f² K₂, and K₁ and K₂ vanish as π_max → ∞.
"""

from functools import partial

import numpy as np
from scipy.special import eval_legendre

from xclens.constants import Array
from xclens.inversion.projection import RadialGrid, line_of_sight_operator
from xclens.theory import correlation

_COEFFICIENTS = np.array([[2 / 3, 4 / 3, 0], [1 / 5, 4 / 7, 8 / 35]])  # of bf and f², for ℓ = 0, 2, 4


def multipole_operators(grid: RadialGrid, radius: Array, bounds: Array | None, pi_max: float) -> Array:
    """The matrices of 2 ∫₀^{π_max} ξ_ℓ(r) P_ℓ(μ) dπ for ℓ = 0, 2, 4. The first is the real-space projection."""
    kernels = (partial(eval_legendre, ell) for ell in (0, 2, 4))
    return np.array([line_of_sight_operator(grid, radius, bounds, kernel, pi_max) for kernel in kernels])


def apply_operators(operators: Array, multipoles: Array) -> Array:
    """K₁ and K₂ in each bin, from the linear multipoles on the operators' grid."""
    return _COEFFICIENTS @ (operators @ multipoles[..., None])[..., 0]


def kaiser_terms(multipoles: Array, radius: Array, bounds: Array | None, pi_max: float) -> Array:
    """K₁ and K₂ in each bin (Mpc/h), from the linear multipoles on ``correlation.R``."""
    reach = radius if bounds is None else bounds
    grid = RadialGrid([reach.min(), np.hypot(reach.max(), pi_max)])
    return apply_operators(multipole_operators(grid, radius, bounds, pi_max), correlation.evaluate(multipoles, grid.r))
