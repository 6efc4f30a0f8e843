"""Mock dwarfs with foreground stars and binaries, whose orbits are drawn one by one."""

import numpy as np
from scipy.stats import truncnorm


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
