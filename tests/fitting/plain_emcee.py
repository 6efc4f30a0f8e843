"""An NFW fit to a SPARC galaxy as a plain emcee script: 32 scalar walkers and the default move.

It shares no code with the package. It is the baseline for speed, and a check on the posterior.
The model and the LCDM priors are those of Li et al. 2020, for a galaxy without a bulge.
"""

import math

import emcee
import numpy as np
from scipy.optimize import minimize

G = 4.30091727e-6  # kpc (km/s)^2 / Msun
H0 = 0.073  # km/s/kpc
COLUMNS = ("log M200", "log concentration", "log ml_disk", "distance", "inclination")


def log_posterior_of(curve):
    """The log posterior of a RotationCurve, as a function of one row of COLUMNS."""
    r0, v_obs, v_err = curve.radius.value, curve.velocity.value, curve.velocity_error.value
    gas, disk = (v.value * np.abs(v.value) for v in (curve.gas, curve.disk))
    d0, d_err = curve.distance.value, curve.distance_error.value
    i0, i_err = curve.inclination.value, curve.inclination_error.value
    luminosity = curve.luminosity.value

    def log_posterior(theta):
        log_m, log_c, log_ml, distance, inclination = theta
        if not (5 < log_m < 16 and 0 < log_c < 3 and distance > 0 and 0 < inclination <= 90):
            return -math.inf
        mass, c, ml, d = 10**log_m, 10**log_c, 10**log_ml, distance / d0
        v200 = (10 * G * H0 * mass) ** (1 / 3)
        if not 10 < v200 < 500:
            return -math.inf
        x = d * r0 * c * 10 * H0 / v200
        halo = v200**2 * c / x * (np.log(1 + x) - x / (1 + x)) / (math.log(1 + c) - c / (1 + c))
        v2 = halo + d * (gas + ml * disk)
        if v2.min() < 0:
            return -math.inf
        tilt = math.sin(math.radians(inclination)) / math.sin(math.radians(i0))
        y = mass / 10**11.59
        stars = mass * 2 * 0.0351 / (y**-1.376 + y**0.608)
        return -0.5 * (
            np.sum(((v_obs - tilt * np.sqrt(v2)) / v_err) ** 2)
            + ((log_ml - math.log10(0.5)) / 0.1) ** 2
            + ((distance - d0) / d_err) ** 2
            + ((inclination - i0) / i_err) ** 2
            + (math.log10(ml * luminosity * d**2 / stars) / 0.15) ** 2
            + ((log_c - 0.830 + 0.098 * math.log10(mass * 0.73 / 1e12)) / 0.11) ** 2
        )

    return log_posterior


def plain_fit(curve, seed=1):
    """Optimise, then sample for 50 autocorrelation times; return (samples, effective samples)."""
    log_posterior = log_posterior_of(curve)
    guess = [11.0, 1.0, -0.3, curve.distance.value, curve.inclination.value - 1]
    best = minimize(lambda theta: -log_posterior(theta), guess, method="Nelder-Mead").x
    random = np.random.RandomState(seed)
    state = emcee.State(best + 1e-3 * random.randn(32, 5), random_state=random.get_state())
    sampler = emcee.EnsembleSampler(32, 5, log_posterior)
    while True:
        state = sampler.run_mcmc(state, 1000)
        tau = sampler.get_autocorr_time(tol=0).max()
        if sampler.iteration > 55 * tau:
            samples = sampler.get_chain(discard=int(5 * tau), flat=True)
            return samples, len(samples) / tau
