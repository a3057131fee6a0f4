"""Hankel transforms from P(k) to ξ(r), by FFTLog on one fixed pair of grids, ``K`` (h/Mpc) and ``R`` (Mpc/h)."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.interpolate import CubicSpline

from xclens.constants import Array

K = np.geomspace(1e-5, 1e4, 1024)
R = 1 / K[::-1]
R_LIMITS = (1e-2, 2e3)  # where the transforms are free of edge effects
K_MAX = 5.0  # 1/Mpc: the default reach of the computed spectrum

_LN_K = np.log(K)
_STEP = _LN_K[1] - _LN_K[0]
_WINDOW = np.exp(-((K / 2e3) ** 2))  # smooths over 10⁻³ Mpc/h, so that the periodic transform does not ring
_K_FACTOR = K**1.5 * _WINDOW
_R_FACTOR = (2 * np.pi * R) ** -1.5
LAGRANGE = np.linalg.inv(np.vander(np.arange(-1.0, 3.0), increasing=True))  # values at -1, 0, 1, 2 to a cubic's terms


def resample_power(k: Array, power: Array, h: float, k_max: float) -> Array:
    """Spectra in Cobaya's units (1/Mpc and Mpc³, k along the last axis) on ``K``, in (Mpc/h)³.

    They continue as power laws below 10⁻⁴/Mpc and above ``k_max``, however far ``k`` itself reaches.
    """
    spline = CubicSpline(np.log(k / h), np.log(power * h**3), axis=-1)
    low, high = np.log(max(k[0], 1e-4) / h), np.log(min(k[-1], k_max) / h)
    first, last = np.searchsorted(_LN_K, [low, high])
    values = spline(np.concatenate([[low, low + 0.3, high - 0.3, high], _LN_K[first:last]]))
    at_low, above_low, below_high, at_high = (values[..., i : i + 1] for i in range(4))
    head = at_low + (above_low - at_low) / 0.3 * (_LN_K[:first] - low)
    tail = at_high + (at_high - below_high) / 0.3 * (_LN_K[last:] - high)
    return np.exp(np.concatenate([head, values[..., 4:], tail], axis=-1))


@cache
def _kernel(orders: tuple[float, ...]) -> Array:
    """FFTLog is a circular convolution: this is its Fourier kernel, the transform of an impulse, for each order."""
    impulse = np.eye(1, len(K))[0]
    return np.array([fft.rfft(fft.fht(impulse, _STEP, order)[::-1]) for order in orders])


def _hankel(integrand: Array, orders: tuple[float, ...]) -> Array:
    """r ∫ integrand(k) J_order(kr) dk on ``R``, with the orders along the last axis but one."""
    return fft.irfft(fft.rfft(integrand)[..., None, :] * _kernel(orders))[..., ::-1]


def correlation(power: Array) -> Array:
    """ξ(r) = ∫ P(k) j₀(kr) k² dk/2π²."""
    return _hankel(power * _K_FACTOR, (0.5,))[..., 0, :] * _R_FACTOR


def multipoles(power: Array) -> Array:
    """ξ_ℓ(r) = i^ℓ ∫ P(k) j_ℓ(kr) k² dk/2π² for ℓ = 0, 2 and 4, along the last axis but one."""
    return _hankel(power * _K_FACTOR, (0.5, 2.5, 4.5)) * (np.array([[1.0], [-1.0], [1.0]]) * _R_FACTOR)


def projected_contrast(power: Array) -> Array:
    """ΔΣ/ρ̄ = ∫ P(k) J₂(kR) k dk/2π, in Mpc/h."""
    return _hankel(power * K * _WINDOW, (2.0,))[..., 0, :] / (2 * np.pi * R)


def interpolate(table: Array, r: ArrayLike) -> Array:
    """Cubic interpolation in ln r of tables on ``R`` (last axis), for radii within ``R_LIMITS``."""
    position = (np.log(r) + _LN_K[-1]) / _STEP
    index = position.astype(np.intp)
    t = position - index
    coefficients = table.take(index[..., None] + np.arange(-1, 3), axis=-1) @ LAGRANGE.T
    return coefficients[..., 0] + t * (coefficients[..., 1] + t * (coefficients[..., 2] + t * coefficients[..., 3]))


def evaluate(table: Array, r: ArrayLike) -> Array:
    """A correlation function at any radii: constant below ``R_LIMITS``, and falling as r⁻⁴ above them."""
    r = np.asarray(r, dtype=float)
    return interpolate(table, np.clip(r, *R_LIMITS)) * np.minimum(R_LIMITS[1] / r, 1) ** 4
