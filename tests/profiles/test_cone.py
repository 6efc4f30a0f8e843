"""J- and D-factors against closed forms and direct integrals along the line of sight."""

import tracemalloc

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from astropy.tests.helper import assert_quantity_allclose as assert_close
from scipy.integrate import quad

import phantom_astro as pa
from tests.support import assert_agrees

from .cases import BUILT_IN, DENSITY, Ball, build

HALO = pa.NFWProfile(5e7 * DENSITY, 1 * u.kpc)
CONE = (100 * u.kpc, 0.5 * u.deg)


def in_gev(value, power):
    return (value * const.c ** (2 * power)).to(u.GeV**power / u.cm ** (3 * power - 1))


def by_rays(profile, power, distance, angle, r_max):
    """The definition: along each ray from the observer, then over the cone."""
    x, w = np.polynomial.legendre.leggauss(60)
    x, w = (x + 1) / 2, w / 2

    def ray(ln_psi):
        psi = np.exp(ln_psi)
        b = distance * np.sin(psi)
        far = np.arccosh(r_max / b)
        near = min(far, np.arcsinh(1 / np.tan(psi)))
        total = 0.0
        for end in (near, far):
            cuts = [np.arccosh(max(kink / b, 1)) for kink in (*profile._kinks, *profile._scales)]
            edges = np.unique(np.minimum([0, *cuts, end], end))
            r = b * np.cosh(edges[:-1, None] + np.diff(edges)[:, None] * x)
            total += np.diff(edges) @ (profile._density(r) ** power * r) @ w
        return 2 * np.pi * np.sin(psi) * psi * total

    top = np.log(min(np.radians(angle), np.arcsin(min(r_max / distance, 1))))
    total = quad(ray, top - 28, top, epsrel=1e-8, epsabs=0, limit=200)[0]
    return in_gev(total * DENSITY**power * u.kpc, power)


@pytest.mark.parametrize(
    ("angle", "r_max", "log_j", "log_d"),
    [
        (0.1, 2, 18.3419, 17.3307),
        (0.5, 0.5, 18.5155, 17.7250),
        (0.5, 2, 18.6174, 18.2395),
        (0.5, 10, 18.6183, 18.2856),
    ],
)
def test_check_values(angle, r_max, log_j, log_d):
    arguments, cut = (100 * u.kpc, angle * u.deg), {"r_max": r_max * u.kpc}
    j, d = HALO.j_factor(*arguments, **cut), HALO.d_factor(*arguments, **cut)
    assert (j.unit, d.unit) == (u.GeV**2 / u.cm**5, u.GeV / u.cm**2)
    # Four decimals, of a small-angle integral that is good to 3e-5 dex.
    assert np.log10([j.value, d.value]) == pytest.approx([log_j, log_d], abs=8e-5)


def test_a_distant_halo_is_a_point_source():
    far, c = 1e6 * u.kpc, np.array([0.01, 1, 30])
    j = 4 * np.pi * HALO.rho_s**2 * HALO.r_s**3 * (1 - (1 + c) ** -3.0) / (3 * far**2)
    d = HALO.enclosed_mass(c * u.kpc) / far**2
    # The halo's depth adds (r_max / distance)^2 / 3 at most.
    labels = {"what": "J- and D-factors", "source": "NFW's closed form"}
    assert_agrees(HALO.j_factor(far, 1 * u.deg, r_max=c * u.kpc), in_gev(j, 2), 1e-9, **labels)
    assert_agrees(HALO.d_factor(far, 1 * u.deg, r_max=c * u.kpc), in_gev(d, 1), 1e-9, **labels)


@pytest.mark.parametrize(
    ("key", "cone"),
    [(key, (300, 0.5, 40)) for key in BUILT_IN]
    + [("nfw", (30, 20, 29)), ("nfw", (8, 10, 200)), ("burkert", (8, 85, 200))],
)
def test_against_the_definition(key, cone):
    """In the last two, the observer is inside the halo."""
    profile, (distance, angle, r_max) = build(key), cone
    for power, method in (1, profile.d_factor), (2, profile.j_factor):
        try:
            ours = method(distance * u.kpc, angle * u.deg, r_max=r_max * u.kpc)
        except pa.DivergenceError:
            assert power * profile.density_slope(1e-9 * u.kpc) <= -3
            continue
        # The reference is asked for 1e-8, and the square of a soliton is steep for our panels.
        labels = {"what": "J- and D-factors", "source": "integrals along rays"}
        assert_agrees(ours, by_rays(profile, power, *cone), 1e-6, **labels)


def test_a_users_profile_with_an_edge():
    ball = Ball(1e7 * u.Msun, 2 * u.kpc)
    rho, far = ball.density(0 * u.kpc), 1e6 * u.kpc
    caps = 1 - (1 - 0.6**2) ** 1.5
    ours = ball.j_factor(far, 0.6 * ball.a / far * u.rad, r_max=5 * u.kpc)
    assert_close(ours, in_gev(rho * ball.M * caps / far**2, 2), rtol=1e-8)


@pytest.mark.parametrize("gamma", [1.49, 1.5 - 1e-7])
def test_a_steep_cusp_converges_slowly_and_then_diverges(gamma):
    x = 1e-6
    cusp = pa.GeneralizedNFWProfile(HALO.rho_s, 1e6 * u.kpc, gamma)
    power_law = 4 * np.pi * cusp.rho_s**2 * cusp.r_s**3 * x ** (3 - 2 * gamma) / (3 - 2 * gamma)
    ours = cusp.j_factor(1e4 * u.kpc, 1 * u.deg, r_max=1 * u.kpc)
    assert_close(ours, in_gev(power_law / (1e4 * u.kpc) ** 2, 2), rtol=1e-6)

    cusps = pa.GeneralizedNFWProfile(HALO.rho_s, HALO.r_s, [1.0, 1.5, 2.0])
    with pytest.raises(pa.DivergenceError, match=r"2 of its 3 values.*below 1\.5"):
        cusps.j_factor(*CONE, r_max=2 * u.kpc)
    assert np.isfinite(cusps.d_factor(*CONE, r_max=2 * u.kpc)).all()


@pytest.mark.slow
def test_a_posterior_of_haloes_takes_little_memory():
    r_s = np.geomspace(0.1, 10, 20_000)[:, None] * u.kpc
    haloes, angles = pa.NFWProfile(HALO.rho_s, r_s), [0.1, 0.5] * u.deg
    tracemalloc.start()
    j = haloes.j_factor(100 * u.kpc, angles, r_max=2 * u.kpc)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # All the nodes at once would take 50 MB for each array.
    assert peak < 10e6
    assert j.shape == (20_000, 2)
    alone = pa.NFWProfile(HALO.rho_s, r_s[12_345]).j_factor(100 * u.kpc, angles, r_max=2 * u.kpc)
    assert_close(j[12_345], alone, rtol=1e-12)


def test_a_table_says_when_its_centre_is_a_guess():
    r = np.geomspace(0.1, 5, 30) * u.kpc
    table = pa.TabulatedProfile(r, HALO.density(r))
    with pytest.warns(pa.DataWarning, match="D-factor depends on the density beyond the table"):
        table.d_factor(100 * u.kpc, 0.1 * u.deg, r_max=2 * u.kpc)
    with pytest.raises(pa.InputError, match="r_max = 9 kpc is outside"):
        table.j_factor(*CONE, r_max=9 * u.kpc)


@pytest.mark.parametrize(
    ("distance", "angle", "r_max", "message"),
    [
        (100, 0.5 * u.deg, 2 * u.kpc, "distance needs a unit"),
        (100 * u.kpc, 0.5, 2 * u.kpc, "angle needs a unit"),
        (100 * u.kpc, 1e-4 * u.sr, 2 * u.kpc, "angle must have a unit like deg"),
        (100 * u.kpc, 2 * u.rad, 2 * u.kpc, "below 90 deg"),
        (100 * u.kpc, 0.5 * u.deg, np.inf * u.kpc, "r_max must be finite"),
        ([1, 2] * u.Mpc, [1, 2, 3] * u.deg, 2 * u.kpc, "do not broadcast"),
    ],
)
def test_bad_input(distance, angle, r_max, message):
    with pytest.raises(pa.InputError, match=message):
        HALO.j_factor(distance, angle, r_max=r_max)
