"""The one way in for measurement files."""

from pathlib import Path
from typing import Any

import numpy as np

from xclens.constants import Array
from xclens.data.arrays import from_arrays
from xclens.data.measurement import Measurement, check_radii
from xclens.data.units import LENGTH, SIGNAL_UNITS, conversion
from xclens.errors import InputError, check_choice

__all__ = ["READER_OPTIONS", "from_arrays", "read", "read_all", "read_matrix"]

READER_OPTIONS = ("file", "cov", "h", "frame", "radius_unit", "signal_unit", "columns", "select")


def read_matrix(file: Any) -> Array:
    """Any plain numeric table, as a 2D array."""
    try:
        return np.load(file) if str(file).endswith(".npy") else np.loadtxt(file, ndmin=2)
    except (OSError, ValueError) as error:
        raise InputError(f"{file}: cannot be read: {error}") from error


def read(
    file: Any,
    *,
    kind: str = "delta_sigma",
    cov: Any = None,
    z: float | None = None,
    h: float | None = None,
    frame: str | None = None,
    radius_unit: str | None = None,
    signal_unit: str | None = None,
    columns: Any = None,
    select: Any = None,
) -> Measurement:
    """Read one profile and convert it to comoving h units."""
    check_choice("kind", kind, SIGNAL_UNITS)
    frame = check_choice("frame", frame or "comoving", ("comoving", "physical"))
    table = read_matrix(file)
    radius_unit, signal_unit = radius_unit or LENGTH, signal_unit or SIGNAL_UNITS[kind]
    length = conversion("radius_unit", radius_unit, LENGTH, frame=frame, z=z, h=h)
    scale = conversion("signal_unit", signal_unit, SIGNAL_UNITS[kind], frame=frame, z=z, h=h)
    bounds = None
    if "r_min r_max" in " ".join(Path(file).read_text().split()):
        bounds, radius, rest = table[:, :2] * length, np.sqrt(table[:, 0] * table[:, 1]) * length, table[:, 2:]
    else:
        radius, rest = table[:, 0] * length, table[:, 1:]
    check_radii(str(file), radius, bounds)
    n = len(radius)
    matrix = read_matrix(cov) if cov is not None else np.diag(rest[:, 1] ** 2) if rest.shape[1] > 1 else None
    if matrix is not None and matrix.shape != (n, n):
        raise InputError(f"{cov}: the covariance has size {matrix.shape}, but the {n} bins need {n} x {n}.")
    return Measurement(
        kind,
        radius,
        rest[:, 0] * scale,
        None if matrix is None else matrix * scale**2,
        bounds,
        str(file),
        np.arange(n),
        n,
        scale,
        tuple(Path(name) for name in (file, cov) if name is not None),
        (f"{file}: read as {frame}, {radius_unit}, {signal_unit}.",),
        name=Path(file).stem,
        z=z,
    )


def read_all(file: Any, **options: Any) -> list[Measurement]:
    """Every profile in a file. The options are those of `read`."""
    return [read(file, **options)]
