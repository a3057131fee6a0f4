"""The critical surface density of a population of sources (Johnston et al. 2007, §2)."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from xclens.constants import HUBBLE_DISTANCE, PC2_PER_MPC2, RHO_CRIT
from xclens.data.units import SURFACE_DENSITY, conversion
from xclens.errors import InputError, check_number
from xclens.theory.cosmology import Cosmology

_C2_OVER_4PI_G = 2 / 3 * RHO_CRIT * HUBBLE_DISTANCE**2 / PC2_PER_MPC2  # h M☉/pc² × Mpc/h


@dataclass(frozen=True)
class CriticalDensity:
    """Comoving, in h M☉/pc². The two differ when the sources lie at several redshifts.

    The mean reduced shear is then (ΔΣ/``shear``)/(1 − Σ/``convergence``), to first order in κ.
    """

    shear: float  # 1/<Σ_crit⁻¹>
    convergence: float  # <Σ_crit⁻¹>/<Σ_crit⁻²>


def critical_density(sigma_crit: Any, sources: Any, z: float, cosmology: Cosmology) -> CriticalDensity | None:
    """From Σ_crit itself, or from ``sources``: one redshift, or a pair of arrays (z, n(z)). None without either."""
    if sources is None and sigma_crit is None:
        return None
    if sources is None:
        if getattr(sigma_crit, "unit", None) is not None:
            unit = conversion(
                "The unit of sigma_crit", sigma_crit.unit, SURFACE_DENSITY, frame=None, z=z, h=cosmology.h
            )
            sigma_crit = sigma_crit.value * unit
        value = check_number("sigma_crit", np.asarray(sigma_crit)[()], above=0)
        return CriticalDensity(value, value)
    if sigma_crit is not None:
        raise InputError("sigma_crit and sources both set the critical density. Give one of them.")
    check_number("With sources, z", z, above=0)
    redshift, weight = _distribution(sources)
    lens, source = float(cosmology.comoving_distance(z)), cosmology.comoving_distance(np.maximum(redshift, z))
    inverse = (1 + z) * lens * np.where(redshift > z, 1 - lens / source, 0) / _C2_OVER_4PI_G
    if not weight @ inverse > 0:
        raise InputError(f"sources: none lies behind the lenses at z = {z:g}. Check both redshifts.")
    return CriticalDensity(float(1 / (weight @ inverse)), float(weight @ inverse / (weight @ inverse**2)))


def _distribution(sources: Any) -> tuple[Any, Any]:
    """Redshifts, and weights that sum to one."""
    if isinstance(sources, Real):
        return np.array([check_number("sources", sources, above=0)]), np.ones(1)
    try:
        redshift, density = np.asarray(sources, dtype=float)
        weight = density * np.gradient(redshift)
    except (TypeError, ValueError, IndexError) as error:
        raise InputError("sources must be one redshift, or a pair (z, n) of arrays of equal length.") from error
    if not (np.isfinite(weight).all() and np.all(np.diff(redshift) > 0) and weight.min() >= 0 and weight.any()):
        raise InputError("sources: z must increase, and n(z) must be finite, not negative and somewhere positive.")
    return redshift, weight / weight.sum()
