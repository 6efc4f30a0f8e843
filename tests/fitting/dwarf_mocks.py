"""Mock dwarfs with foreground stars and binaries, whose orbits are drawn one by one."""

import astropy.units as u
import numpy as np
from scipy.stats import truncnorm

import phantom_astro as pa

KM_S, HALF_LIGHT = u.km / u.s, 0.2 * u.kpc
LIGHT = pa.PlummerProfile(1 * u.Msun, HALF_LIGHT)


def orbital_velocities(rng, count):
    """Line-of-sight velocities, in km/s, of giants of 0.8 Msun about their binaries' centres.

    Periods, mass ratios and eccentricities are those of Duquennoy & Mayor 1991. Pairs that come
    within 0.1 au would have merged, and are drawn again.
    """
    n = 2 * count + 50
    days = 10 ** rng.normal(4.8, 2.3, n)
    q = truncnorm.rvs(-0.23 / 0.42, 0.77 / 0.42, 0.23, 0.42, n, random_state=rng)
    e = np.where(days > 1000, np.sqrt(rng.uniform(size=n)), rng.normal(0.3, 0.15, n).clip(0, 0.9))
    a = (0.8 * (1 + q) * (days / 365.25) ** 2) ** (1 / 3)
    mean, anomaly = rng.uniform(0, 2 * np.pi, n), np.full(n, np.pi)
    for _ in range(25):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    relative = 29.785 * np.sqrt(0.8 * (1 + q) / a * (2 / (1 - e * np.cos(anomaly)) - 1))
    # The orbits point anywhere, so the cosine to the line of sight is uniform.
    return (relative * q / (1 + q) * rng.uniform(-1, 1, n))[a * (1 - e) > 0.1][:count]


def mock_dwarf(rng, halo, members, others, *, binary_fraction=0.0, beta=0.0, v_sys=120.0):
    """Stars in a field of five half-light radii, of which the first `members` are the galaxy's.

    The foreground is not the one Gaussian that a fit assumes, but a disc's and a halo's.
    """
    share = rng.uniform(0, 25 / 26, members)
    R = np.append(np.sqrt(share / (1 - share)), 5 * np.sqrt(rng.uniform(size=others))) * HALF_LIGHT
    own = halo.los_dispersion(R[:members], beta=beta, tracer=LIGHT).value * rng.normal(size=members)
    own += orbital_velocities(rng, members) * (rng.uniform(size=members) < binary_fraction)
    disc = rng.uniform(size=others) < 0.65
    far = np.where(disc, rng.normal(40, 40, others), rng.normal(100, 100, others))
    error = rng.uniform(1, 3, members + others)
    velocity = rng.normal(np.append(v_sys + own, far), error)
    return pa.StellarVelocities(R, velocity * KM_S, error * KM_S, half_light_radius=HALF_LIGHT)
