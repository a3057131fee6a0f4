"""The radius at which a mass profile's mean density falls to a threshold (Johnston et al. 2007, §4)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from xclens.constants import Array

_STEPS = 8  # crossings are searched for in this many steps between neighbouring radii
_WINDOW = 0.3  # in ln r
_LOG_SLOPES = (0.0, 2.7)  # the range of d ln M/d ln r that errors are computed with


@dataclass(frozen=True, eq=False)
class Crossings:
    """For each of P profiles. Those without a crossing have NaN."""

    radius: Array  # the outermost radius at which the mean density falls through the threshold
    gradient: Array  # (P, N): its derivative by the mass profile
    count: NDArray[np.intp]  # crossings, in either direction
    others: list[Array]  # the approximate radii of all of them
    above_at_end: NDArray[np.bool_]  # the mean density is still above the threshold at the last radius


def _smooth_slope(ln_r: Array, values: Array, at: Array) -> Array:
    """d values/d ln r of each profile, from a straight line fitted under a Gaussian window about ln r = ``at``.

    The spline's own derivative is so noisy, in fine bins above all, that errors taken from it do not cover the truth.
    """
    width = max(_WINDOW, np.diff(ln_r).max())
    weights = np.gradient(ln_r) * np.exp(-0.5 * ((ln_r - at[:, None]) / width) ** 2)
    offset = ln_r - (weights @ ln_r / weights.sum(axis=1))[:, None]
    return np.sum(weights * offset * values, axis=1) / np.sum(weights * offset**2, axis=1)


def find_crossings(r: Array, excess_mass: Array, contrast: float) -> Crossings:
    """Solve M(r) = (4π/3) r³ ``contrast`` for excess masses (P, N), which are interpolated by a cubic spline in √r.

    ``contrast`` is the threshold density minus the mean density. The interpolation is linear in the masses and is
    not upset by negative ones. A change δM of the profile moves the radius by δM/(4πr² contrast − M′).
    """
    knots = np.sqrt(r)
    spline = CubicSpline(knots, np.eye(len(r)))
    sphere = 4 * np.pi / 3 * contrast
    x = np.append(np.linspace(knots[:-1], knots[1:], _STEPS, endpoint=False).T, knots[-1])
    fine = excess_mass @ spline(x).T
    above = fine > sphere * x**6
    changes = above[:, 1:] != above[:, :-1]
    found = changes.any(axis=1) & ~above[:, -1]
    last = changes.shape[1] - 1 - np.argmax(changes[:, ::-1], axis=1)

    piece = last // _STEPS
    cubic = np.einsum("kpn,pn->kp", spline.c[:, piece], excess_mass)
    low, high = x[last], x[last + 1]
    for _ in range(45):
        root = (low + high) / 2
        inside = np.polyval(cubic, root - knots[piece]) > sphere * root**6
        low, high = np.where(inside, root, low), np.where(inside, high, root)
    bend = _smooth_slope(2 * np.log(x), fine / x**2, 2 * np.log(root))  # of M/r, which is nearly flat
    log_slope = np.clip(1 + bend / (sphere * root**4), *_LOG_SLOPES)
    radius_gradient = spline(root) / ((3 - log_slope) * sphere * root**4)[:, None]
    middle = (x[1:] + x[:-1]) ** 2 / 4
    return Crossings(
        np.where(found, root**2, np.nan),
        np.where(found[:, None], radius_gradient, np.nan),
        changes.sum(axis=1),
        [middle[row] for row in changes],
        above[:, -1],
    )
