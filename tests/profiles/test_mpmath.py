"""Closed forms against arbitrary-precision arithmetic."""

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from tests.support import assert_agrees, oracle

from .cases import DENSITY, UNIT

BESIDE_ONE = [
    1 + sign * d
    for d in (2e-16, 1e-12, 1e-8, 1e-5, 4.9e-4, 5.1e-4, 0.048, 0.052)
    for sign in (-1, 1)
]
QUANTITIES = [
    "enclosed_mass",
    "potential",
    "surface_density",
    "mean_surface_density",
    "excess_surface_density",
]


def values(profile, name, x):
    result = getattr(profile, name)(np.array(x) * u.kpc)
    return (result / const.G).to_value(u.Msun / u.kpc) if name == "potential" else result.value


def textbook(mp, key, x):
    """The published formulas, with digits to spare for their cancellations."""
    x = mp.mpf(x) + (mp.mpf(10) ** -30 if x == 1 else 0)
    F = mp.re(mp.acosh(1 / x) / mp.sqrt(1 - x * x))
    if key == "nfw":
        mass, potential = mp.log(1 + x) - x / (1 + x), mp.log(1 + x) / x
        local, mean = 2 * (1 - F) / (x * x - 1), 4 * (F + mp.log(x / 2)) / x**2
    else:
        mass, potential = x * x / (2 * (1 + x) ** 2), 1 / (2 * (1 + x))
        local, mean = ((2 + x * x) * F - 3) / (1 - x * x) ** 2, 2 * (F - 1) / (1 - x * x)
    return [4 * mp.pi * mass, -4 * mp.pi * potential, local, mean, mean - local]


@pytest.mark.parametrize("key", ["nfw", "hernquist"])
def test_cusps_over_fourteen_decades(key):
    mp = oracle("mpmath")
    x = [*np.geomspace(1e-8, 1e6, 281), 1.0, *BESIDE_ONE]
    with mp.workdps(120):
        expected = np.array([textbook(mp, key, float(each)) for each in x], dtype=float).T
    profile = pa.Profile.models[key].formula(**UNIT)
    for name, column in zip(QUANTITIES, expected, strict=True):
        ours = values(profile, name, x)
        assert_agrees(ours, column, 1e-10, what=f"{key} closed forms", source="mpmath")
        assert values(profile, name, 1.0) == pytest.approx(column[281], rel=1e-10)


def densities(mp):
    """Each profile, its density written out afresh, and where that bends."""
    f, cored = mp.mpf, (1 * DENSITY, 1 * u.kpc)

    def double(a, b, c):
        return lambda x: x ** -f(c) * (1 + x ** f(a)) ** ((f(c) - f(b)) / f(a))

    def einasto(alpha):
        return lambda x: mp.exp(-2 / f(alpha) * (x ** f(alpha) - 1))

    def truncated(tau):
        return lambda x: tau**2 / (x * (1 + x) ** 2 * (tau**2 + x * x))

    def core_nfw(x):
        t, mu = mp.tanh(x * 4), mp.log1p(x) - x / (1 + x) if x > 1e-12 else x * x / 2 - 2 * x**3 / 3
        return mp.sqrt(t) / (x * (1 + x) ** 2) + 2 * (1 - t * t) / mp.sqrt(t) * mu / (x * x)

    X = f(-2.5)
    dc14 = double(
        f("2.94")
        - mp.log10(10 ** (f("-1.08") * (X + f("2.33"))) + 10 ** (f("2.29") * (X + f("2.33")))),
        f("4.23") + f("1.34") * X + f("0.26") * X * X,
        f("-0.06") + mp.log10(10 ** (f("-0.68") * (X + f("2.56"))) + 10 ** (X + f("2.56"))),
    )
    return {
        "burkert": (pa.BurkertProfile(**UNIT), lambda x: 1 / ((1 + x) * (1 + x * x))),
        "piso": (pa.PseudoIsothermalProfile(**UNIT), double(2, 2, 0)),
        "lucky13": (pa.Lucky13Profile(**UNIT), double(1, 3, 0)),
        "plummer": (pa.PlummerProfile(4 * np.pi / 3 * u.Msun, 1 * u.kpc), double(2, 5, 0)),
        "einasto": (pa.EinastoProfile(**UNIT, alpha=0.17), einasto(0.17)),
        "gnfw": (pa.GeneralizedNFWProfile(**UNIT, gamma=1.5), double(1, 3, 1.5)),
        "dc14": (pa.DC14Profile(**UNIT, log_stellar_fraction=-2.5), dc14),
        "tnfw": (pa.TruncatedNFWProfile(**UNIT, r_t=5 * u.kpc), truncated(5)),
        "corenfw": (pa.CoreNFWProfile(**UNIT, r_c=0.25 * u.kpc, n=0.5), core_nfw),
        "soliton": (pa.SolitonProfile(*cored), lambda x: (1 + f("0.091") * x * x) ** -8),
    }


def by_definition(mp, rho, x, has_potential):
    """The five quantities by adaptive quadrature in ln r, or in t with r = x cosh t."""
    x = mp.mpf(x)
    bends = [mp.log(b / x) for b in (mp.mpf(1) / 50, 1, 4, 100)]

    def integral(function, sign=1):
        inner = [d for d in (sign * b for b in bends) if d > 0]
        cuts = sorted({0, 0.3, 2, *inner, max([0, *inner]) + 12})
        # mpmath's tolerance is absolute, so the integrand is first brought to order 1.
        scale = max(abs(function(mp.mpf(d) + 0.01)) for d in cuts)
        return scale * mp.quad(
            lambda d: function(d) / scale, [*cuts, cuts[-1] + 40, cuts[-1] + 200]
        )

    def shell(d, power):
        return 4 * mp.pi * rho(x * mp.exp(d)) * (x * mp.exp(d)) ** power

    def column(weight):
        return integral(lambda t: rho(x * mp.cosh(t)) * x * mp.cosh(t) * weight(t))

    mass = integral(lambda d: shell(-d, 3), -1)
    potential = -mass / x - integral(lambda d: shell(d, 2)) if has_potential else 0
    local = 2 * column(lambda t: 1)
    mean = mass / (mp.pi * x * x) + 4 * column(lambda t: mp.sinh(t) * mp.exp(-t))
    return [mass, potential, local, mean, mean - local]


KEYS = [
    "burkert",
    "piso",
    "lucky13",
    "plummer",
    "einasto",
    "gnfw",
    "dc14",
    "tnfw",
    "corenfw",
    "soliton",
]
WIDE = [1e-8, 1e-4, 0.019, 0.021, 0.1, 0.299, 0.301, 1.0, 1 + 1e-9, 1.001, 2.1, 30.0, 1e3, 1e6]


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize(
    ("x", "digits"),
    [([0.7], 15), pytest.param(WIDE, 30, marks=pytest.mark.slow)],
    ids=["one", "wide"],
)
def test_against_the_defining_integrals(key, x, digits):
    mp = oracle("mpmath")
    with mp.workdps(digits):
        profile, rho = densities(mp)[key]
        expected = np.array([by_definition(mp, rho, each, key != "piso") for each in x], float).T
    for name, column in zip(QUANTITIES, expected, strict=True):
        if (key, name) == ("piso", "potential"):
            continue
        ours = values(profile, name, x)
        what = f"{key} mass, potential and projections"
        assert_agrees(ours, column, 1e-10, what=what, source="mpmath")


@pytest.mark.parametrize("gamma", [0.0, 1.0, 2.0 - 1e-9, 2.0, 2.9])
def test_generalised_nfw_mass_where_scipy_has_no_function(gamma):
    mp, x = oracle("mpmath"), np.geomspace(1e-8, 1e6, 15)
    with mp.workdps(30):
        a = 3 - mp.mpf(gamma)
        expected = [4 * mp.pi * mp.mpf(s) ** a / a * mp.hyp2f1(a, a, a + 1, -s) for s in x]
    ours = values(pa.GeneralizedNFWProfile(**UNIT, gamma=gamma), "enclosed_mass", x)
    what = "gnfw mass, potential and projections"
    assert_agrees(ours, np.array(expected, float), 1e-10, what=what, source="mpmath")
