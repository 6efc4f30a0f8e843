"""Any lens in a real lenstronomy model."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

import phantom_astro as pa
from tests.profiles.cases import BUILT_IN, Ball, build
from tests.support import assert_agrees, oracle

from .lenses import COSMO, CRITICAL, NFW, SECOND, fields, lens_of, lenstronomy, points, their_fields
from .test_maps import COMPOSITE, SOLITON


def errors(lens, z, **limits):
    """Of the deflection, convergence and shear, as the manual defines them."""
    names, kwargs = lens.lenstronomy_model(**limits)
    ours = fields(lens, z)
    alpha, kappa, gamma = np.abs(ours)
    kappa = np.maximum(kappa, 1e-3 * alpha / np.abs(z))
    miss = np.abs(their_fields(lenstronomy(names), kwargs, z) - ours)
    return miss / [alpha, kappa, np.maximum(gamma, kappa)]


@pytest.mark.parametrize("q", [1, 0.4])
@pytest.mark.parametrize("key", sorted(set(BUILT_IN) - {"soliton_nfw"}))
@pytest.mark.slow
def test_every_profile_over_the_default_range(key, q):
    profile = build(key)
    scales = np.array(profile._scales) / SECOND.value
    z = points(40, 0.01 * scales.min(), 30 * scales.max())
    lens = lens_of(profile, axis_ratio=q, orientation=2 * u.rad)
    labels = {"what": "Export of every smooth profile", "source": "lenstronomy"}
    assert_agrees(errors(lens, z), 0.0, 1e-3, scale=1.0, **labels)  # the documented accuracy


@pytest.mark.parametrize("q", [1, 0.6])
def test_a_composite_says_where_it_misses(q):
    lens, z = lens_of(COMPOSITE, axis_ratio=q), points(400, 0.002, 30)
    with pytest.warns(pa.CalibrationWarning, match=r"cannot follow.* from 0\.[234]\d* to 0\.[456]"):
        found = errors(lens, z)
    zeta = np.hypot(z.real * q**0.5, z.imag / q**0.5)
    apart = np.abs(np.log(zeta * SECOND / COMPOSITE.r_junction)) > 0.3
    assert found[0].max() < 1e-3
    assert found[:, apart].max() < 1e-3
    assert found.max() < 6e-3
    assert errors(lens, points(50, 1, 10), R_min=1 * u.arcsec, R_max=10 * SECOND).max() < 1e-3


def test_an_edge_warns():
    with pytest.warns(pa.CalibrationWarning, match="the deflection is off by up to"):
        lens_of(Ball(1e12 * u.Msun, 10 * u.kpc)).lenstronomy_model()
    with pytest.warns(pa.CalibrationWarning, match="does not resolve"):
        lens_of(SOLITON).lenstronomy_model(R_min=1e-6 * u.arcsec, R_max=1e-2 * u.arcsec)


def test_closed_forms_carry_over_exactly():
    truncated = pa.TruncatedNFWProfile(NFW.rho_s, NFW.r_s, 5 * SECOND)
    lens = lens_of(NFW + pa.PointMass(1e10 * u.Msun)) + lens_of(truncated, position=[1, 2] * SECOND)
    assert lens.lenstronomy_model()[0] == ["NFW", "POINT_MASS", "TNFW"]
    assert errors(lens, points(30, 0.1)).max() < 1e-7  # lenstronomy's own cancellation


def test_a_table():
    r = np.geomspace(0.01, 100, 200) * SECOND
    lens = lens_of(pa.TabulatedProfile(r, NFW.density(r)))
    with pytest.warns(pa.DataWarning, match="beyond the table"):
        lens.lenstronomy_model()
    assert errors(lens, points(20, 0.2, 3), R_min=0.2 * SECOND, R_max=3 * SECOND).max() < 1e-3


@pytest.mark.slow
def test_lenstronomy_finds_our_images():
    halo = pa.TriaxialHalo(
        pa.EinastoProfile(NFW.rho_s / 4, NFW.r_s) + SOLITON + pa.PointMass(1e9 * u.Msun),
        minor=0.6,
        intermediate=0.8,
        theta=70 * u.deg,
        phi=20 * u.deg,
    )
    galaxy = pa.SersicProfile(0.3 * CRITICAL * SECOND**2, 0.3 * SECOND)
    lens = lens_of(halo, orientation=40 * u.deg) + lens_of(galaxy, position=[2.5, 1] * u.arcsec)
    names, kwargs = lens.lenstronomy_model()
    model = lenstronomy(names)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solver = oracle("lenstronomy.LensModel.Solver.lens_equation_solver").LensEquationSolver(
            model
        )
        options = {"search_window": 5, "min_distance": 0.1, "arrival_time_sort": False}
        x, y = solver.image_position_from_source(
            0.05, 0.02, kwargs, magnification_limit=0.5, **options
        )
    assert len(x) == 4
    # Each image is over an arcsecond out, so this is a tenth of the documented accuracy.
    assert_allclose(x + 1j * y - fields(lens, x + 1j * y)[0], 0.05 + 0.02j, atol=1e-4)
    ours = lens.magnification_map(x * u.arcsec, y * u.arcsec)
    assert_allclose(ours, model.magnification(x, y, kwargs), rtol=1e-3)
    assert sorted(np.sign(ours)) == [-1, -1, 1, 1]


def test_what_cannot_be_exported():
    for lens, words in {
        lens_of(NFW, offset=1 * u.kpc): "one halo",
        pa.Lens(NFW, 0.3, [1, 2], COSMO): "single values",
        pa.Lens(NFW, 0.3, [1, 2], COSMO, source_weights=[1, 1]): "one z_source",
    }.items():
        with pytest.raises(pa.InputError, match=words):
            lens.lenstronomy_model()
    with pytest.raises(pa.InputError, match="R_min must be below R_max"):
        lens_of(SOLITON).lenstronomy_model(R_min=1 * u.deg)
