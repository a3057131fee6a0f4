"""Physical constants in the package's units: comoving Mpc/h and M☉/h."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

SPEED_OF_LIGHT = 299792.458  # km/s
HUBBLE_DISTANCE = SPEED_OF_LIGHT / 100  # c/H0, Mpc/h
RHO_CRIT = 2.77536627e11  # critical density today, h² M☉/Mpc³
PC2_PER_MPC2 = 1e12  # ΔΣ in h M☉/pc² times this is in h M☉/Mpc²
