"""The dispersions of many haloes on a grid, against the quadrature of each alone."""

import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from phantom_astro.profiles._engine.jeans_batch import many_dispersions
from tests.support import assert_agrees

DENSITY, COUNT = u.Msun / u.kpc**3, 80
R = np.geomspace(0.02, 2, 30) * u.kpc
STARS = pa.PlummerProfile(1 * u.Msun, 0.3 * u.kpc)


def nfw(x):
    return pa.NFWProfile(10 ** (6 + 3 * x[0]) * DENSITY, 10 ** (2.5 * x[1] - 1.5) * u.kpc)


def joined(x):
    soliton = pa.SolitonProfile(10 ** (8.5 + 0.5 * x[0]) * DENSITY, 0.3 * u.kpc)
    return pa.SolitonNFWComposite(soliton, pa.NFWProfile(5e7 * DENSITY, (0.5 + x[1] / 2) * u.kpc))


CASES = {
    "any orbits": lambda x: (nfw(x), R, {"beta": 1 - 30 * x[2] ** 3, "tracer": STARS}),
    "Osipkov-Merritt": lambda x: (
        nfw(x),
        R,
        {"r_a": 10 ** (2 * x[2] - 1) * u.kpc, "tracer": STARS},
    ),
    "a kink": lambda x: (joined(x), R, {"beta": x[2] - 0.5, "tracer": STARS}),
    "itself": lambda x: (nfw(x), R, {}),
    "own radii and tracers": lambda x: (
        nfw(x),
        R * (1 + x[2]),
        {"r_a": 1 * u.kpc, "tracer": pa.ExponentialProfile(1 * u.Msun, (0.2 + x[3] / 5) * u.kpc)},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_against_each_halo_alone(case):
    x = np.random.default_rng(1).uniform(size=(4, COUNT, 1))
    haloes, radii, options = CASES[case](x)
    many = haloes.los_dispersion(radii, **options)
    for i in range(0, COUNT, 16):
        halo, radii, options = CASES[case](x[:, i, 0])
        labels = {"what": "dispersion of many haloes", "source": "quadrature of each"}
        # The documented accuracy.
        assert_agrees(many[i], halo.los_dispersion(radii, **options), 1e-5, **labels)


def test_the_grid_serves_a_fits_haloes_along_any_axis():
    haloes = nfw(np.random.default_rng(2).uniform(size=(2, COUNT)))
    found = many_dispersions(False, haloes, R.value[:, None], np.float64(0.3), STARS)
    last = pa.NFWProfile(haloes.rho_s[-1], haloes.r_s[-1])
    assert np.isfinite(found).all()
    assert np.allclose(found[:, -1], last.los_dispersion(R, beta=0.3, tracer=STARS).value, 1e-5)


def test_the_centre_and_divergences_are_left_to_the_quadrature():
    haloes = nfw(np.random.default_rng(3).uniform(size=(2, COUNT, 1)))
    first = pa.NFWProfile(haloes.rho_s[0, 0], haloes.r_s[0, 0])
    radii = np.linspace(0, 1, 30) * u.kpc
    found = haloes.los_dispersion(radii, tracer=STARS)[0]
    assert u.allclose(found, first.los_dispersion(radii, tracer=STARS), 1e-5)
    shallow = pa.PseudoIsothermalProfile(1 * DENSITY, 1 * u.kpc)
    rising = pa.PseudoIsothermalProfile(haloes.rho_s, haloes.r_s)
    with pytest.raises(pa.DivergenceError):
        rising.los_dispersion(R, beta=1, tracer=shallow)
