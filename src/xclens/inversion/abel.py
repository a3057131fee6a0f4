"""The inversion integrals of Johnston et al. 2007, each split at R_max into a data term and an endpoint term (§5.2).

Lengths are in any one unit. A surface density per that unit squared gives a density per that unit cubed.
"""

from collections.abc import Callable

import numpy as np

from xclens.constants import Array
from xclens.inversion.quadrature import gauss_legendre
from xclens.inversion.spline import ProfileSpline

Tail = Callable[[Array], Array]  # a 3D profile, for any array of radii from R_max outwards


def _outward_rule(spline: ProfileSpline, r: float) -> tuple[Array, Array]:
    """Nodes u and weights for R = r cosh u from r to R_max, split at the knots: du = dR/√(R² − r²)."""
    limits = np.arccosh(np.append(1.0, spline.breaks[spline.breaks > r] / r))
    u, weights = gauss_legendre(limits[:-1], limits[1:], 10)
    return u.ravel(), weights.ravel()


def density_operator(spline: ProfileSpline, r: Array) -> Array:
    """The matrix A from the data to T_D(r) = (1/π) ∫_r^{R_max} −Σ′(R) dR/√(R² − r²).

    It serves ΔΣ → Δρ and w_p → ξ alike. A point mass in ΔΣ, or a constant in w_p, gives zero.
    """
    rules = (_outward_rule(spline, radius) for radius in r)
    return np.array([w @ spline.gradient(radius * np.cosh(u)) for radius, (u, w) in zip(r, rules, strict=True)]) / np.pi


def mass_operator(spline: ProfileSpline, r: Array) -> Array:
    """The matrix B from ΔΣ to the data term of the excess mass.

    M(r) = 4r² ∫₀^{π/2} ΔΣ(r/sin θ) dθ (Mistele & Durakovic 2024), integrated by parts with F = R²ΔΣ, is
    M(r) = πF(r) + 2 ∫_r^∞ F′(R) (θ − sin θ cos θ) dR, where sin θ = r/R. The data term stops at R_max.
    """
    rows = []
    for radius in r:
        u, weights = _outward_rule(spline, radius)
        angle = 2 * np.arcsin(1 / np.cosh(u))
        kernel = np.where(angle < 1e-2, angle**3 / 6 * (1 - angle**2 / 20), angle - np.sin(angle))
        rows.append((weights * radius * np.sinh(u) * kernel) @ spline.weighted_slope(radius * np.cosh(u)))
    return np.pi * spline.weighted(r) + np.array(rows)


def endpoint_density(tail: Tail, r: Array, r_max: float) -> Array:
    """T_C(r), for r ≤ R_max, of a profile that equals ``tail`` beyond R_max.

    Putting the projection of the tail into T_C and exchanging the integrals leaves an average of the tail itself:
    T_C(r) = (2/π) ∫₀^{π/2} Δρ(s) dθ, with s² = R_max² + (R_max² − r²) tan²θ. It is taken in t = asinh(tan θ),
    with steps fine enough for the baryon peak.
    """
    limits = np.concatenate([np.linspace(0, 5, 41), np.arange(6.0, 25.0, 2.0)])
    t, weights = (x.ravel() for x in gauss_legendre(limits[:-1], limits[1:], 6))
    s = np.sqrt(r_max**2 + np.maximum(r_max**2 - r[..., None] ** 2, 0) * np.sinh(t) ** 2)
    return 2 / np.pi * tail(s) @ (weights / np.cosh(t))


def endpoint_mass(tail: Tail, r: Array, r_max: float) -> Array:
    """The endpoint term of the excess mass, 4π ∫₀^r T_C(s) s² ds.

    T_C, continued by the tail, is the profile that has no shear inside R_max, so its mass is what the data miss.
    """
    angle, weights = gauss_legendre(0.0, np.arcsin(np.minimum(r / r_max, 1)), 12)
    s = r_max * np.sin(angle)
    return 4 * np.pi * np.sum(weights * r_max * np.cos(angle) * s**2 * endpoint_density(tail, s, r_max), axis=-1)
