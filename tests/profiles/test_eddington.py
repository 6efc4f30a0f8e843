"""Eddington's inversion against closed forms, and the density that it must give back."""

from itertools import pairwise

import astropy.units as u
import mpmath as mp
import numpy as np
import pytest
from astropy.constants import G as NEWTON

import phantom_astro as pa
from tests.support import assert_agrees

KMS2 = (u.km / u.s) ** 2
F_UNIT = u.Msun / (u.kpc * u.km / u.s) ** 3
G = NEWTON.to_value(u.kpc * KMS2 / u.Msun)
M, A = 1e10, 2.0
#: Binding energies over the depth of the well.
DEPTHS = np.concatenate([np.geomspace(1e-6, 0.5, 12), 1 - np.geomspace(0.3, 1e-6, 12)])
NFW = pa.NFWProfile(5e7 * u.Msun / u.kpc**3, 1 * u.kpc)


def plummer_f(depth):
    return 24 * 2**0.5 * A**2 * (depth * G * M / A) ** 3.5 / (7 * np.pi**3 * G**5 * M**4)


def hernquist_f(depth):
    with mp.workdps(50):  # the terms cancel at small q
        q = mp.sqrt(depth)
        top = 3 * mp.asin(q) + q * mp.sqrt(1 - q**2) * (1 - 2 * q**2) * (8 * q**4 - 8 * q**2 - 3)
        return float(M * top / (8 * 2**0.5 * mp.pi**3 * (G * M * A) ** 1.5 * (1 - q**2) ** 2.5))


@pytest.mark.parametrize(
    ("profile", "exact"),
    [
        (pa.PlummerProfile(M * u.Msun, A * u.kpc), plummer_f),
        (pa.HernquistProfile(M / (2 * np.pi * A**3) * u.Msun / u.kpc**3, A * u.kpc), hernquist_f),
    ],
)
def test_closed_forms(profile, exact):
    ours = profile.distribution_function(-DEPTHS * G * M / A * KMS2)
    # The energy's own rounding is 1e-10 of its height above the bottom.
    expected = [exact(depth) for depth in DEPTHS] * F_UNIT
    assert_agrees(ours, expected, 1e-8, what="distribution function", source="closed forms")


def test_a_profile_known_by_its_density_alone():
    class Mine(pa.Profile):
        def density(self, r):
            central = 3 * M / (4 * np.pi * A**3) * u.Msun / u.kpc**3
            return central * (1 + (r / (A * u.kpc)) ** 2) ** -2.5

    depths = np.array([0.01, 0.3, 0.9, 0.99])
    ours = Mine().distribution_function(-depths * G * M / A * KMS2)
    # Its slope comes from finite differences.
    what = "distribution function of a user's profile"
    assert_agrees(ours, plummer_f(depths) * F_UNIT, 1e-6, what=what, source="closed forms")


def density_from_f(profile, baryons, r, split=None):
    """4 pi times the integral of f v^2 dv, in panels that end at the energy `split`."""
    total = profile if baryons is None else profile + baryons
    phi = total.potential(r)
    x, w = np.polynomial.legendre.leggauss(40)
    angle = np.pi / 4 * (x + 1)
    edges = [phi, phi * 0.9, phi * 0.1, 0 * phi] if split is None else [phi, split, 0 * phi]
    density = 0
    for low, high in pairwise(edges):
        E = low + (high - low) * np.sin(angle) ** 2
        f = profile.distribution_function(E, baryons=baryons)
        step = (high - low) * np.sin(2 * angle) * np.pi / 4 * w
        density += 4 * np.pi * np.sum(f * np.sqrt(2 * (E - phi)) * step)
    return density


@pytest.mark.parametrize(
    ("profile", "baryons"),
    [
        (NFW, pa.PlummerProfile(1e8 * u.Msun, 1 * u.kpc)),
        (NFW, pa.PointMass(1e6 * u.Msun)),
        (pa.BurkertProfile(5e7 * u.Msun / u.kpc**3, 1 * u.kpc), None),
    ],
)
def test_f_gives_back_the_density(profile, baryons):
    r = 0.5 * u.kpc
    # The limit is this test's quadrature.
    what, source = "density from the distribution function", "the profile"
    ours = density_from_f(profile, baryons, r)
    assert_agrees(ours, profile.density(r), 1e-6, what=what, source=source)


def test_f_gives_back_the_density_inside_a_kink():
    halo = pa.SolitonNFWComposite(pa.SolitonProfile(r_c=0.15 * u.kpc, m22=5), NFW)
    r = 0.1 * u.kpc
    ours = density_from_f(halo, None, r, split=halo.potential(halo.r_junction))
    what = "density from the distribution function, across a kink"
    assert_agrees(ours, halo.density(r), 1e-4, what=what, source="the profile")


def test_a_core_in_a_cusp_has_no_isotropic_halo():
    # An & Evans 2006: about a point mass, isotropic tracers must rise at least as r^-1/2.
    core = pa.PlummerProfile(M * u.Msun, A * u.kpc)
    hole = pa.PointMass(1e8 * u.Msun)
    with pytest.warns(pa.CalibrationWarning, match="No isotropic halo.*negative"):
        f = core.distribution_function([-1e3, -1e5] * KMS2, baryons=hole)
    assert f[0] > 0 > f[1]
    with pytest.warns(pa.CalibrationWarning, match="No isotropic halo"):
        core.distribution_function(-1e3 * KMS2, baryons=hole)


def test_a_step_in_the_density_has_no_isotropic_halo():
    with pytest.warns(pa.CalibrationWarning, match="do not cross"):
        halo = pa.SolitonNFWComposite(pa.SolitonProfile(r_c=1 * u.kpc, m22=5), NFW)
    with pytest.warns(pa.CalibrationWarning, match="No isotropic halo.*jumps"):
        halo.distribution_function(-500 * KMS2)


def test_arrays_of_haloes_broadcast():
    masses = np.array([[1.0], [2.0]]) * M
    E = np.array([-0.5, -0.1, 0.0, 0.1]) * G * M / A * KMS2
    f = pa.PlummerProfile(masses * u.Msun, A * u.kpc).distribution_function(E)
    expected = plummer_f(np.array([0.5, 0.1, 0, 0])) * (M / masses) ** 4
    np.testing.assert_allclose(f.to_value(F_UNIT), expected, rtol=1e-8)


def test_a_tables_guessed_end_is_reported():
    r = np.geomspace(0.01, 30, 60) * u.kpc
    table = pa.TabulatedProfile(r, NFW.density(r))
    with pytest.warns(pa.DataWarning, match="beyond the table"):
        table.distribution_function(-2500 * KMS2)


def test_bad_input():
    with pytest.raises(pa.InputError, match="bottom of the potential"):
        NFW.distribution_function(-3000 * KMS2)
    with pytest.raises(pa.UnitError, match="E needs a unit"):
        NFW.distribution_function(-1000.0)
    with pytest.raises(pa.InputError, match="baryons must be"):
        NFW.distribution_function(-1000 * KMS2, baryons=1e8 * u.Msun)
    with pytest.warns(pa.DataWarning, match="binding energy"):
        assert NFW.distribution_function(1000 * KMS2) == 0
    endless = pa.PseudoIsothermalProfile(1e7 * u.Msun / u.kpc**3, 1 * u.kpc)
    with pytest.raises(pa.DivergenceError, match="potential"):
        endless.distribution_function(-1000 * KMS2)
