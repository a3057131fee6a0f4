"""Bins of richness and redshift, and the tables that describe a cluster survey."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from xclens.constants import Array
from xclens.errors import InputError

Z_MAX = 3.0  # the Tinker fits reach z = 2.5


class Bin(NamedTuple):
    """A range of observed richness, which may be open above, and of observed redshift."""

    lowest: float
    highest: float
    z_min: float
    z_max: float

    def __str__(self) -> str:
        return f"richness {self.lowest:g} to {self.highest:g}, z = {self.z_min:g} to {self.z_max:g}"

    def check(self, where: str) -> "Bin":
        """Refuse edges that are out of order or out of range. The two redshifts may be equal."""
        if not (0 < self.lowest < self.highest and 0 <= self.z_min <= self.z_max <= Z_MAX and self.z_max > 0):
            raise InputError(
                f"{where}: the bin with {self} is not valid. The richness must be above zero and increasing, "
                f"and the redshift increasing from 0 to at most {Z_MAX:g}."
            )
        return self

    def overlaps(self, other: "Bin") -> bool:
        """Whether a cluster can be in both."""
        in_richness = max(self.lowest, other.lowest) < min(self.highest, other.highest) * (1 - 1e-6)
        return in_richness and max(self.z_min, other.z_min) < min(self.z_max, other.z_max) - 1e-6


def check_disjoint(where: str, bins: Sequence[Bin]) -> None:
    """Refuse bins that share clusters."""
    for i, one in enumerate(bins):
        for other in bins[:i]:
            if one.overlaps(other):
                raise InputError(
                    f"{where}: the bin with {one} overlaps the one with {other}, so some clusters would count twice. "
                    "Give bins that share no cluster."
                )


def check_grid(where: str, grid: Array) -> None:
    """Refuse the axis of a table unless it is finite and increasing."""
    if len(grid) < 2 or not np.all(np.isfinite(grid)) or np.any(np.diff(grid) <= 0):
        raise InputError(f"{where} must be at least two finite numbers in increasing order.")


@dataclass(frozen=True, eq=False)
class Curve:
    """A function of redshift that is linear between its points and constant beyond them."""

    z: Array
    value: Array

    @classmethod
    def constant(cls, value: float) -> "Curve":
        return cls(np.zeros(1), np.array([value]))

    def __call__(self, z: Array) -> Array:
        return np.interp(z, self.z, self.value)


@dataclass(frozen=True, eq=False)
class Selection:
    """P(observed in a richness bin | true richness, true redshift), linear between the points of its tables.

    It is zero outside the tables' richness, except that a bin with no upper edge keeps its last column.
    """

    ranges: Array  # (bins, 2): lowest and highest observed richness, in increasing order
    z: Array
    richness: Array
    chance: Array  # (bins, z, richness)

    def support(self, threshold: float) -> tuple[float, float]:
        """The range of true richness outside which no chance exceeds ``threshold`` times the greatest."""
        used = np.flatnonzero(self.chance.max(axis=(0, 1)) > threshold * self.chance.max())
        start, stop = self.richness[np.clip([used[0] - 1, used[-1] + 1], 0, len(self.richness) - 1)]
        return max(start, 1e-3 * self.ranges[0, 0]), stop

    def cell_means(self, cluster_bin: Bin, z: Array, edges: Array) -> Array:
        """The chance for the bin at each redshift, averaged between ``edges``, of which the last is infinite."""
        lowest, highest = self.ranges.T
        inside = (lowest > cluster_bin.lowest * (1 - 1e-3)) & (highest <= cluster_bin.highest * (1 + 1e-3))
        limits = np.append(cluster_bin.lowest, highest[inside]), np.append(lowest[inside], cluster_bin.highest)
        if not (inside.any() and np.allclose(*limits, rtol=1e-3)):
            known = ", ".join(f"{low:g} to {high:g}" for low, high in self.ranges)
            raise InputError(
                f"The selection tables do not describe the bin with {cluster_bin}. "
                f"Use one of their ranges of richness ({known}), or several neighbours as one."
            )
        table = make_interp_spline(self.z, self.chance[inside].sum(axis=0), k=1)(np.clip(z, self.z[0], self.z[-1]))
        integral = make_interp_spline(self.richness, table, k=1, axis=1).antiderivative()(edges[:-1])
        return np.column_stack([np.diff(integral) / np.diff(edges[:-1]), table[:, -1] * np.isinf(cluster_bin.highest)])
