"""Brute-force integrals of a spectrum, which share no numerics with the package."""

import numpy as np
from scipy.special import erfc, spherical_jn

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def panels(edges):
    """Gauss-Legendre nodes and weights between consecutive edges."""
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def window(name, x):
    """W and dW/dln x, the latter in closed form."""
    if name == "tophat":
        return 3 * spherical_jn(1, x) / x, -3 * spherical_jn(2, x)
    if name == "gaussian":
        return np.exp(-(x**2) / 2), -(x**2) * np.exp(-(x**2) / 2)
    exponent, change = 4.8, 0.0
    if name == "vsmk":
        y = (2.1 * x) ** 12
        exponent, change = 3.6 + 1.2 / (1 + y), -1.2 * 12 * y / (1 + y) ** 2
    term = x**exponent
    return 1 / (1 + term), -term * (exponent + change * np.log(x)) / (1 + term) ** 2


def sigma_and_slope(power, radius, name="tophat"):
    """Sigma and dln sigma/dln M, for power(k) in Mpc^3 and a radius in Mpc."""
    top = 1.0 if name == "sharp-k" else 600.0
    edges = np.geomspace(1e-7 * radius, top, int(30 * np.log(top / (1e-7 * radius))))
    if name == "tophat":
        edges = np.union1d(edges, np.arange(10, top, 1.0))
    x, weights = panels(edges)
    terms = weights * x**2 * power(x / radius) / (2 * np.pi**2 * radius**3)
    if name == "sharp-k":
        variance = terms.sum()
        change = -power(np.array([1 / radius]))[0] / (2 * np.pi**2 * radius**3)
    else:
        w, dw = window(name, x)
        # Ending gradually keeps the top-hat's last oscillation out of the slope.
        terms *= erfc((x - 500) / 25) / 2
        variance, change = terms @ w**2, 2 * terms @ (w * dw)
    return np.sqrt(variance), change / variance / 6
