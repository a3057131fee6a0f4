"""The radius at which a mass profile's mean density falls to a threshold (Johnston et al. 2007, §4)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from xclens.constants import Array

_STEPS = 8  # crossings are searched for in this many steps between neighbouring radii


@dataclass(frozen=True, eq=False)
class Crossings:
    """For each of P profiles. Those without a crossing have NaN."""

    radius: Array  # the outermost radius at which the mean density falls through the threshold
    gradient: Array  # (P, N): its derivative by the mass profile
    count: NDArray[np.intp]  # crossings, in either direction
    others: list[Array]  # the approximate radii of all of them
    above_at_end: NDArray[np.bool_]  # the mean density is still above the threshold at the last radius


def find_crossings(r: Array, excess_mass: Array, contrast: float) -> Crossings:
    """Solve M(r) = (4π/3) r³ ``contrast`` for excess masses (P, N), which are interpolated by a cubic spline in √r.

    ``contrast`` is the threshold density minus the mean density. The interpolation is linear in the masses and is
    not upset by negative ones. A change δM of the profile moves the radius by δM/(4πr² contrast − M′).
    """
    knots = np.sqrt(r)
    spline = CubicSpline(knots, np.eye(len(r)))
    sphere = 4 * np.pi / 3 * contrast
    x = np.append(np.linspace(knots[:-1], knots[1:], _STEPS, endpoint=False).T, knots[-1])
    above = excess_mass @ spline(x).T > sphere * x**6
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
    mass_slope = np.sum(spline(root, 1) * excess_mass, axis=1) / (2 * root)
    radius_gradient = spline(root) / (3 * sphere * root**4 - mass_slope)[:, None]
    middle = (x[1:] + x[:-1]) ** 2 / 4
    return Crossings(
        np.where(found, root**2, np.nan),
        np.where(found[:, None], radius_gradient, np.nan),
        changes.sum(axis=1),
        [middle[row] for row in changes],
        above[:, -1],
    )
