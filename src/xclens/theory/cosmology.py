"""A fixed cosmology and its spectra from CAMB, for use outside a sampler."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from xclens.constants import RHO_CRIT, Array
from xclens.errors import InputError, check_number
from xclens.theory import correlation
from xclens.theory.background import Background

Z_MAX = 8.0
_EV_PER_OMNUH2 = 93.14
_LN_1PZ = np.linspace(0, np.log1p(Z_MAX), 16)
_RANGES = {"omegam": (0.03, 1), "h": (0.2, 1.5), "ombh2": (0.002, 0.1), "ns": (0.5, 1.5), "sigma8": (0.05, 5)}
_RANGES |= {"mnu": (0, 5), "w": (-3, -0.34)}


@dataclass(frozen=True)
class Cosmology:
    """A flat cosmology. ``omegam`` and ``sigma8`` (at z = 0) count massive neutrinos, of total mass ``mnu`` in eV."""

    omegam: float = 0.3
    h: float = 0.7
    ombh2: float = 0.0224
    ns: float = 0.965
    sigma8: float = 0.8
    mnu: float = 0.06
    w: float = -1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = check_number(f"Cosmology: {field.name}", getattr(self, field.name))
            low, high = _RANGES[field.name]
            if not low <= value <= high:
                hint = " It is H0 in units of 100 km/s/Mpc." if field.name == "h" else ""
                raise InputError(f"Cosmology: {field.name} is {value:g}, but must lie from {low} to {high}.{hint}")
        if _omch2(self) <= 0:
            raise InputError("Cosmology: baryons and neutrinos exceed omegam. Raise omegam or h, or lower ombh2.")

    @property
    def mean_density(self) -> float:
        """ρ̄ = Ω_m ρ_crit,0, comoving, in h² M☉/Mpc³."""
        return self.omegam * RHO_CRIT

    def expansion_rate(self, z: ArrayLike) -> Array:
        """H(z)/H0."""
        return Background(self.omegam, self.w).expansion_rate(z)

    def comoving_distance(self, z: ArrayLike) -> Array:
        """χ(z), in Mpc/h."""
        return Background(self.omegam, self.w).comoving_distance(z)

    def growth_rate(self, z: ArrayLike) -> Array:
        """f = d ln D/d ln a."""
        return Background(self.omegam, self.w).growth(z)[1]

    def linear_correlation(self, z: float) -> Callable[[Array], Array]:
        """The linear ξ_mm at redshift ``z``, as a function of r in Mpc/h."""
        return partial(correlation.evaluate, linear_multipoles(self, z)[0])


def _omch2(cosmology: Cosmology) -> float:
    return cosmology.omegam * cosmology.h**2 - cosmology.ombh2 - cosmology.mnu / _EV_PER_OMNUH2


class CambSpectra:
    """One CAMB run at increasing ``redshifts``, the first of them 0. Spectra are on ``correlation.K``, a row each."""

    def __init__(self, cosmology: Cosmology, redshifts: tuple[float, ...], k_max: float) -> None:
        import camb

        parameters = camb.set_params(
            H0=100 * cosmology.h,
            ombh2=cosmology.ombh2,
            omch2=_omch2(cosmology),
            mnu=cosmology.mnu,
            ns=cosmology.ns,
            w=cosmology.w,
            halofit_version="mead2020",
            WantCls=False,
            Want_CMB=False,
        )
        parameters.set_matter_power(redshifts[::-1], kmax=k_max, nonlinear=False, silent=True)
        self._results = camb.get_transfer_functions(parameters)
        self._results.calc_power_spectra()
        self._h, self._k_max = cosmology.h, k_max
        sigma8 = self._results.get_sigma8()[::-1]
        self._amplitude = self._results.Params.InitPower.As / sigma8[0] ** 2
        self.growth: Array = sigma8 / sigma8[0]
        self.growth_rate: Array = self._results.get_fsigma8()[::-1] / sigma8
        self.unit_linear: Array = self._power(nonlinear=False) / sigma8[0] ** 2  # for σ_8 = 1

    def nonlinear(self, sigma8: float) -> Array:
        """HMcode-2020's spectra for this σ_8, from the same transfer functions."""
        self._results.Params.NonLinear = "NonLinear_pk"
        self._results.Params.InitPower.As = self._amplitude * sigma8**2
        self._results.calc_power_spectra()
        return self._power(nonlinear=True)

    def _power(self, *, nonlinear: bool) -> Array:
        k, _, power = self._results.get_linear_matter_power_spectrum(
            hubble_units=False, k_hunit=False, nonlinear=nonlinear
        )
        return correlation.resample_power(k, power, self._h, self._k_max)


camb_spectra = lru_cache(maxsize=16)(CambSpectra)


@lru_cache(maxsize=64)
def linear_multipoles(cosmology: Cosmology, z: float) -> Array:
    """The linear ξ₀, ξ₂ and ξ₄ on ``correlation.R``. One CAMB run serves every redshift."""
    if not 0 <= check_number("z", z) <= Z_MAX:
        raise InputError(f"z is {z:g}, but the lens redshift must lie from 0 to {Z_MAX:g}.")
    spectra = camb_spectra(cosmology, tuple(np.expm1(_LN_1PZ)), correlation.K_MAX)
    power = np.exp(CubicSpline(_LN_1PZ, np.log(spectra.unit_linear))(np.log1p(z)))
    return correlation.multipoles(cosmology.sigma8**2 * power)
