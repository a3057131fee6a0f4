"""The table's wavenumbers, which move with the sound horizon, and the integrals over them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline

from xclens.constants import Array

MAX_SHIFT = 0.6  # of ln k; the grid stays increasing for any shift below 2/3

# The spacing in ln k at a few k (1/Mpc): about nine points to an acoustic oscillation until they are damped.
_SPACING = {5e-4: 0.25, 5e-3: 0.12, 0.03: 0.05, 0.12: 0.026, 0.35: 0.026, 1.0: 0.09}


@dataclass(frozen=True)
class Grid:
    """ln k = ln k₀ − t(k₀) ln(r_drag/r₀), with a taper t that is 1 over the acoustic oscillations and 0 at both ends.

    The oscillations then stay at the same grid points in every cosmology, so each point varies slowly with the
    parameters, while the range of k stays CAMB's.
    """

    ln_k0: Array
    taper: Array
    sound_horizon: Array  # r₀ in Mpc, as an array of no dimensions

    @classmethod
    def spanning(cls, k_min: float, k_max: float, sound_horizon: float) -> "Grid":
        fine = np.linspace(np.log(k_min), np.log(k_max), 2000)
        density = np.exp(-np.interp(fine, np.log(list(_SPACING)), np.log(list(_SPACING.values()))))
        index = np.append(0, np.cumsum(density[1:] * np.diff(fine)))
        ln_k = np.interp(np.linspace(0, index[-1], int(index[-1]) + 2), index, fine)
        rise = np.clip((ln_k - ln_k[0]) / 3, 0, 1)
        fall = np.clip((ln_k[-1] - ln_k) / max(1.0, np.log(k_max / 0.6)), 0, 1)
        return cls(ln_k, rise**2 * (3 - 2 * rise) * fall**2 * (3 - 2 * fall), np.array(sound_horizon))

    def shift(self, sound_horizon: float) -> float:
        return min(max(float(np.log(sound_horizon / self.sound_horizon)), -MAX_SHIFT), MAX_SHIFT)

    def ln_k(self, shift: float) -> Array:
        return self.ln_k0 - shift * self.taper

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        ends = np.r_[0.5, np.ones(len(self.ln_k0) - 2), 0.5]
        return np.gradient(self.ln_k0) * ends, np.gradient(self.taper) * ends

    def variance_weights(self, shift: float, radius: float | Array) -> Array:
        """Weights on P(k), along the last axis, for σ²(R) = ∫ P(k) W²(kR) k³ dln k/2π² with a top hat W, R in Mpc."""
        return _top_hat(self.ln_k(shift), radius) * (self._steps[0] - shift * self._steps[1])


@dataclass(frozen=True)
class CambQuadrature:
    """σ_8² as CAMB finds it: by the trapezoid rule on its own wavenumbers.

    Those are too sparse above 0.4/Mpc to follow the window, which puts an oscillating error of up to 0.2% into the
    amplitude that goes with a given σ_8. To give CAMB's numbers the table repeats the sum. CAMB's wavenumbers depend
    on the conformal time of recombination, so those of the two runs that are nearest in it are blended.
    """

    times: Array  # ascending
    ln_k: Array  # [run, k], padded with each run's last value
    steps: Array

    @classmethod
    def from_runs(cls, times: list[float], wavenumbers: list[Array]) -> "CambQuadrature":
        unique, order = np.unique(times, return_index=True)
        length = max(map(len, wavenumbers))
        ln_k = np.log([np.pad(wavenumbers[i], (0, length - len(wavenumbers[i])), "edge") for i in order])
        padded = np.pad(ln_k, ((0, 0), (1, 1)), "edge")
        return cls(unique, ln_k, (padded[:, 2:] - padded[:, :-2]) / 2)

    def variance(self, time: float, ln_k: Array, ln_power: Array, radius: float) -> float:
        index, fraction = divmod(float(np.interp(time, self.times, np.arange(len(self.times)))), 1.0)
        rows = slice(int(index), int(index) + 2)
        nodes = self.ln_k[rows]
        sums = (np.exp(np.interp(nodes, ln_k, ln_power)) * _top_hat(nodes, radius) * self.steps[rows]).sum(axis=1)
        return (1 - fraction) * sums[0] + fraction * sums[-1]


def _top_hat(ln_k: Array, radius: float | Array) -> Array:
    """W²(kR) k³/2π²."""
    k = np.exp(ln_k)
    x = np.maximum(np.multiply.outer(radius, k), 1e-3)  # W is 1 to seven digits there, and cancels badly below
    window = (np.sin(x) - x * np.cos(x)) / (x * x * x)
    return window * window * (k * k * k * (4.5 / np.pi**2))


class Variances:
    """σ²(R) at fixed radii, with P(k) continued as a power law beyond the grid, as in CAMB's σ(R).

    The weights depend on the cosmology through one number, and are interpolated in it.
    """

    _COUNT = 97

    def __init__(self, grid: Grid, radii: Array):
        self._grid, self._radii = grid, radii
        self._weights: dict[int, Array] = {}
        top = grid.ln_k0[-1]
        self._beyond = np.arange(0, max(np.log(40 / radii.min()) - top, 0.2), 0.08)
        self._tail = 0.08 * _top_hat(top + self._beyond, radii).T
        self._tail[0] /= 2

    def __call__(self, shift: float, ln_power: Array) -> Array:
        node, fraction = divmod(shift * self._COUNT, 1.0)
        power, ln_k = np.exp(ln_power), self._grid.ln_k(shift)
        slope = (ln_power[:, -1:] - ln_power[:, -3:-2]) / (ln_k[-1] - ln_k[-3])
        tail = np.exp(ln_power[:, -1:] + slope * self._beyond) @ self._tail
        return (1 - fraction) * (power @ self._at(int(node))) + fraction * (power @ self._at(int(node) + 1)) + tail

    def _at(self, node: int) -> Array:
        if node not in self._weights:
            self._weights[node] = self._grid.variance_weights(node / self._COUNT, self._radii).T
        return self._weights[node]


def redshift_weights(nodes: Array, z: Array, degree: int) -> Array:
    """The matrix that takes values at the ``nodes`` to ``z``, by a spline of that degree in ln(1 + z)."""
    return make_interp_spline(np.log1p(nodes), np.eye(len(nodes)), k=degree)(np.log1p(z))
