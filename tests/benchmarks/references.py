"""Slow, converged values against which both we and the peers are measured. Units have no h."""

import mpmath
import numpy as np
from colossus.lss import mass_function
from scipy.integrate import quad, solve_ivp
from scipy.special import erfc

from tests.linear.reference import panels, sigma_and_slope
from tests.support import colossus_cosmology


def growth(cosmo, z):
    def derivatives(x, state):
        slope = np.diff(np.log(cosmo.efunc(np.expm1(-x + np.array([1e-4, -1e-4])))))[0] / 2e-4
        return [state[1], 1.5 * cosmo.Om(np.expm1(-x)) - state[1] * (2 + slope + state[1])]

    start = [0.0, 0.0 if cosmo.Tcmb0.value else 1.0]
    ln_d = solve_ivp(derivatives, (-30, 0), start, "DOP853", [-np.log1p(z), 0], rtol=1e-10).y[0]
    return np.exp(ln_d[0] - ln_d[1])


def spectrum(cosmo, z):
    """P(k) from colossus's transfer function, with a normalisation and a growth of our own."""
    peer = colossus_cosmology(cosmo)

    def shape(k):
        return peer.matterPowerSpectrum(k / cosmo.h)

    factor = (growth(cosmo, z) * cosmo.sigma8 / sigma_and_slope(shape, 8 / cosmo.h)[0]) ** 2
    return lambda k: factor * shape(k)


def sigmas(cosmo, radii, z):
    power = spectrum(cosmo, z)
    return np.transpose([sigma_and_slope(power, radius) for radius in radii])


def tinker08(cosmo, masses, z):
    density = cosmo.Om0 * cosmo.critical_density0.to_value("Msun / Mpc3")
    sigma, slope = sigmas(cosmo, np.cbrt(3 * masses / (4 * np.pi * density)), z)
    return -mass_function.modelTinker08(sigma, z, "200m") * density / masses * slope


def correlation(cosmo, radii, z):
    power = spectrum(cosmo, z)
    x, weights = panels(np.union1d(np.geomspace(1e-6, 10, 300), np.arange(10, 3000, 1.0)))
    weights = weights * x * np.sin(x) * erfc((x - 2500) / 100) / (4 * np.pi**2)
    return np.array([weights @ power(x / r) / r**3 for r in radii])


def nfw_surface_density(x):
    """In units of rho_s r_s."""
    with mpmath.workdps(40):
        arcs = [(mpmath.mpf(t), mpmath.acos(1 / mpmath.mpf(t))) for t in x]
        values = [2 / (t * t - 1) * (1 - arc / mpmath.sqrt(t * t - 1)) for t, arc in arcs]
        return np.array([float(value.real) for value in values])


def einasto_excess(x, alpha):
    """In units of rho_s r_s."""

    def sigma(radius):
        def along(t):
            r = radius * np.cosh(t)
            return 2 * r * np.exp(-2 / alpha * (r**alpha - 1))

        return quad(along, 0, 30, epsabs=0, epsrel=1e-11, limit=200)[0]

    def mean(radius):
        return quad(lambda t: 2 * np.exp(2 * t) * sigma(radius * np.exp(t)), -15, 0, epsrel=1e-10)[
            0
        ]

    return np.array([mean(radius) - sigma(radius) for radius in x])
