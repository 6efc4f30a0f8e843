"""Miscentring and the two-halo term."""

from itertools import pairwise

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, simpson
from scipy.special import jv, k1

import phantom_astro as pa
from phantom_astro.lensing._offset_table import OffsetTable
from phantom_astro.units import Mpc_h
from tests.linear.reference import panels
from tests.support import assert_agrees

COSMO = pa.Cosmology(H0=70, Om0=0.3, Ob0=0.05, sigma8=0.8, ns=0.96)
SPECTRUM = pa.PowerSpectrum(COSMO, "eh98")
UNIT_NFW = pa.NFWProfile(rho_s=1 * u.Msun / u.kpc**3, r_s=1 * u.kpc)
NOTHING = pa.PlummerProfile(1e-20 * u.Msun, 1 * u.kpc)


def both(lens, radii, **options):
    methods = (lens.surface_density, lens.excess_surface_density)
    return np.array([method(radii, **options).value for method in methods])


def displaced(profile, offset, model, **more):
    return pa.Lens(profile, 0.3, 1, COSMO, offset=offset * u.kpc, offset_model=model, **more)


def test_one_offset_against_the_mass_in_a_disc():
    def sigma(s):
        return UNIT_NFW._surface_density(np.float64(s))

    def direct(radius, d=0.5):
        def share(s):
            return np.arccos(np.clip((s * s + d * d - radius**2) / (2 * s * d), -1, 1))

        def on_circle(angle):
            return sigma(np.sqrt((radius - d) ** 2 + 4 * radius * d * np.sin(angle / 2) ** 2))

        ring = quad(on_circle, 0, np.pi, epsrel=1e-10)[0] / np.pi
        # A set, because older SciPy evaluates an empty interval, here at the cusp.
        edges = sorted({0, abs(radius - d), radius + d})
        pieces = [quad(lambda s: 2 * s * sigma(s) * share(s), *ends) for ends in pairwise(edges)]
        return ring, sum(value for value, _ in pieces) / (np.pi * radius**2) - ring

    radii = np.array([0.01, 0.2, 0.499, 0.5, 0.5001, 1, 3, 100])
    expected = np.transpose([direct(radius) for radius in radii])
    ours = both(displaced(UNIT_NFW, 0.5, "fixed"), radii * u.kpc)
    # quad's own tolerance is 1.5e-8; DeltaSigma crosses zero, so Sigma sets the scale.
    what = "Miscentring, one offset"
    assert_agrees(ours, expected, 1e-7, what=what, source="quadrature", scale=expected[0])


@pytest.mark.parametrize("model", ["rayleigh", "gamma"])
@pytest.mark.parametrize("scale", [0.1, 3.0])
def test_offset_distributions_against_their_fourier_form(model, scale):
    # A Plummer sphere projects to M ka K1(ka) in Fourier space, where offsets multiply.
    k, weights = panels(np.union1d(np.geomspace(1e-6, 0.1, 30), np.arange(0.1, 40, 0.1)))
    kernel = (
        np.exp(-0.5 * (k * scale) ** 2) if model == "rayleigh" else (1 + (k * scale) ** 2) ** -1.5
    )
    spectrum = k * k * k1(k) * kernel / (2 * np.pi)
    radii = np.array([0, 0.05, 1, 3, 10])
    expected = [jv(n, np.outer(radii, k)) @ (weights * spectrum) for n in (0, 2)]
    ours = both(displaced(pa.PlummerProfile(1 * u.Msun, 1 * u.kpc), scale, model), radii * u.kpc)
    # The rules are built for a few 1e-7 of the mean surface density.
    what = f"Miscentring, {model}"
    assert_agrees(ours, expected, 1e-6, what=what, source="Hankel transform", scale=sum(expected))


@pytest.mark.parametrize("model", ["rayleigh", "gamma"])
def test_offset_distributions_of_a_cusp(model):
    def weighted(d, row):
        density = np.exp(-2 * d * d) if model == "rayleigh" else np.exp(-2 * d)
        return 4 * d * density * both(displaced(UNIT_NFW, d, "fixed"), 0.7 * u.kpc)[row]

    expected = [quad(weighted, 0, 15, (row,), points=[0.7], epsrel=1e-7)[0] for row in (0, 1)]
    assert_allclose(both(displaced(UNIT_NFW, 0.5, model), 0.7 * u.kpc), expected, rtol=1e-6)


def test_a_stack_mixes_centred_and_displaced_haloes():
    radii = [0.3, 2] * u.kpc
    centred = both(pa.Lens(UNIT_NFW, 0.3, 1, COSMO), radii)
    mixed = both(displaced(UNIT_NFW, 1, "rayleigh", miscentred_fraction=0.25), radii)
    assert_allclose(mixed, 0.75 * centred + 0.25 * both(displaced(UNIT_NFW, 1, "rayleigh"), radii))
    assert_allclose(both(displaced(UNIT_NFW, 1e-6, "gamma"), radii), centred, rtol=1e-7)


@pytest.mark.parametrize("model", ["rayleigh", "gamma"])
def test_the_fitters_table_equals_the_direct_rule(model):
    radii, scales = np.geomspace(0.1, 30, 7), np.geomspace(1e-6, 30, 23)[:, None]
    direct = both(displaced(UNIT_NFW, scales, model), radii * u.kpc)
    for row, (spin, name) in enumerate([(0, "_surface_density"), (2, "_excess_surface_density")]):
        table = OffsetTable(radii, model, spin, 30.0)
        centred = np.tile(getattr(UNIT_NFW, name)(table.radii), (len(scales), 1))
        error = (table(centred, scales) - direct[row]) / getattr(UNIT_NFW, name)(radii)
        assert np.abs(error).max() < 1e-4  # what OffsetTable promises


def test_two_halo_check_values():
    lens = pa.Lens(NOTHING, 1e-9, 1, SPECTRUM, two_halo_bias=1)
    ours = both(lens, [1, 5, 20] * Mpc_h) / 1e6 / 0.7
    # In h Msun/pc^2, from a separate calculation that is good to 0.5%.
    assert_allclose(ours, [[2.943, 1.455, 0.3414], [0.3241, 0.4783, 0.3581]], rtol=5e-3)


@pytest.mark.parametrize("source", [COSMO, COSMO.clone(m22=0.1)], ids=["cold", "fuzzy"])
def test_two_halo_is_the_projected_correlation_function(source):
    spectrum, z = pa.PowerSpectrum(source), 0.5
    radii = np.geomspace(1e-3, 100, 801)
    t = np.linspace(0, 1, 2001) * np.arccosh(1900 / radii[:, None])
    r = radii[:, None] * np.cosh(t)
    mean = source.matter_density(0).value * 1e3
    sigma = 2 * 3 * mean * simpson(spectrum.correlation(r * u.Mpc, z) * r, x=t)
    inside = [
        (2 * simpson(sigma[:n] * radii[:n] ** 2, x=np.log(radii[:n])) + sigma[0] * 1e-6)
        / radii[n - 1] ** 2
        for n in (401, 601, 801)
    ]
    expected = np.array([sigma[400::200], inside - sigma[400::200]])
    lens = pa.Lens(NOTHING, z, 1, source, two_halo_bias=3)
    ours = both(lens, radii[400::200] * u.Mpc, comoving=True)
    # The line of sight above ends at 1900 Mpc, which costs 1e-4 of the largest radius's signal.
    assert_agrees(ours, expected, 3e-4, what="Two-halo term", source="projected xi", scale=inside)
    assert_allclose(both(lens, radii[400::200] / 1.5 * u.Mpc), ours * 1.5**2, rtol=1e-12)


def test_two_halo_limits():
    lens = pa.Lens(UNIT_NFW, 0.3, 1, COSMO, two_halo_bias=1)
    assert any("Oguri" in reference for reference in lens.references)
    with pytest.raises(pa.InputError, match="two-halo term ends"):
        lens.shear(2 * u.Gpc)
