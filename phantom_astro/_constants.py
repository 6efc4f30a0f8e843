"""The internal units, and physical constants as plain floats in those units."""

import math

import astropy.constants as const
import astropy.units as u

# Composite units are slow to build, so each is built once.
KM_S = u.km / u.s
KM2_S2 = KM_S**2
DENSITY = u.Msun / u.kpc**3
SURFACE_DENSITY = u.Msun / u.kpc**2
PER_MPC = u.Mpc**-1
MPC3 = u.Mpc**3
PER_MPC3 = u.Mpc**-3

#: Newton's constant in kpc (km/s)^2 / Msun.
G: float = float(const.G.to_value(u.kpc * KM2_S2 / u.Msun))
#: Speed of light in km/s.
C_LIGHT: float = float(const.c.to_value(KM_S))
#: One kpc/(km/s) in Gyr.
GYR_PER_KPC_KMS: float = float((u.kpc / KM_S).to(u.Gyr))
#: Critical density today over h^2, in Msun/kpc^3.
RHO_CRIT_H2: float = 3 * 0.1**2 / (8 * math.pi * G)
#: hbar/m in kpc km/s for a boson of 1e-22 eV.
HBAR_OVER_M22: float = float((const.hbar * const.c**2 / (1e-22 * u.eV)).to_value(u.kpc * KM_S))
#: Linear collapse threshold in an Einstein-de Sitter universe, 1.68647.
DELTA_C_EDS: float = 0.15 * (12 * math.pi) ** (2 / 3)
#: CMB temperature in K (Fixsen 2009), for transfer functions when radiation is off.
T_CMB: float = 2.7255
