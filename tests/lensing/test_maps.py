"""Maps of circular and elliptical lenses, and of their sums."""

import pickle
import warnings

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

import phantom_astro as pa
from tests.profiles.cases import Ball, Cusp
from tests.support import assert_agrees

from .lenses import COSMO, CRITICAL, NFW, SECOND, fields, lens_of, lenstronomy, points, their_fields

ISOTHERMAL = pa.PseudoIsothermalProfile(CRITICAL / (2e-24 * np.pi * SECOND), 1e-12 * SECOND)
SOLITON = pa.SolitonProfile(30 * NFW.rho_s, 0.2 * SECOND)
COMPOSITE = pa.SolitonNFWComposite(SOLITON, NFW)


@pytest.mark.parametrize(
    ("profile", "q", "z", "expected"),
    [
        (NFW, 0.6, 0.3 + 0.4j, [0.4980365 + 0.9948791j, 1.2345041, 0.1136615 - 0.6258381j]),
        (NFW, 0.3, 0.05 + 0.02j, [0.1606004 + 0.1967432j, 5.5785463, -2.9976410 - 0.7151907j]),
        (ISOTHERMAL, 0.6, 0.3 + 0.4j, [0.4847568 + 0.8982778j, 0.8829642, 0.2472300 - 0.8476456j]),
    ],
)
def test_check_values(profile, q, z, expected):
    # From the J and K integrals of Keeton 2001, to seven decimals.
    assert_allclose(fields(lens_of(profile, axis_ratio=q), z), expected, atol=1e-7, rtol=0)


@pytest.mark.parametrize("count", [200, 3000], ids=["direct", "tabulated"])
@pytest.mark.parametrize("q", [1, 0.9, 0.5, 0.15])
def test_against_lenstronomys_isothermal_ellipse(q, count):
    z, e = points(count) + 0.3 - 0.2j, (1 - q) / (1 + q) * np.exp(2j * 0.7)
    lens = lens_of(
        ISOTHERMAL, axis_ratio=q, orientation=0.7 * u.rad, position=[0.3, -0.2] * u.arcsec
    )
    shape = {"e1": e.real, "e2": e.imag, "center_x": 0.3, "center_y": -0.2}
    model, kwargs = lenstronomy(["EPL"]), [{"theta_E": 1, "gamma": 2} | shape]
    for ours, theirs in zip(fields(lens, z), their_fields(model, kwargs, z), strict=True):
        labels = {"what": "Maps of an isothermal ellipse", "source": "lenstronomy"}
        # The tables are built for 1e-7.
        assert_agrees(np.abs(ours - theirs), 0.0, 2e-7, scale=theirs, **labels)
    inverse = 1 / lens.magnification_map(z.real * u.arcsec, z.imag * u.arcsec)
    assert_allclose(inverse, 1 / model.magnification(z.real, z.imag, kwargs), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "profile",
    [
        pa.EinastoProfile(NFW.rho_s, NFW.r_s),
        pa.SersicProfile(10 * CRITICAL * SECOND**2, SECOND, 0.5),
        COMPOSITE + pa.PointMass(CRITICAL * SECOND**2),
        Cusp(NFW.rho_s, NFW.r_s, 3),
    ],
    ids=["einasto", "sersic", "composite", "users"],
)
def test_a_triaxial_halo_obeys_the_lens_equations(profile):
    view = {"theta": 60 * u.deg, "phi": 30 * u.deg, "conserve_mass": True}
    halo = pa.TriaxialHalo(profile, minor=0.4, intermediate=0.7, **view)
    lens, z = lens_of(halo), points(12, 0.1, 5)
    _, kappa, gamma = fields(lens, z)
    column = halo.surface_density(z.real * SECOND, z.imag * SECOND)
    assert_allclose(kappa, (column / CRITICAL).si.value, rtol=1e-10)
    step = 1e-4 * np.abs(z)
    alpha = fields(lens, z + step * np.array([[1], [-1], [1j], [-1j]]))[0]
    along_x, along_y = (alpha[::2] - alpha[1::2]) / (2 * step)
    # Central differences of this step, on a deflection that is good to 1e-9.
    slack = 2e-5 * np.abs(alpha[0] / z)
    assert (np.abs((along_x - 1j * along_y) / 2 - kappa) < slack).all()
    assert (np.abs((along_x + 1j * along_y) / 2 - gamma) < slack).all()


def test_a_uniform_ellipsoid_has_its_closed_form():
    # Inside, the deflection along an axis is elementary: Sigma is sqrt(1 - zeta^2).
    lens = lens_of(Ball(2 * np.pi / 3 * CRITICAL * SECOND**2, SECOND), axis_ratio=0.5)
    x = np.linspace(0.05, 3, 2500)
    f, edge = 1.5, np.minimum(x * 0.5**0.5, 1)

    def primitive(s):
        """Of sqrt(1 - s) / sqrt(x^2 - f s) over s = zeta^2."""
        a, b, gap = np.sqrt(f * (1 - s)), np.sqrt(x * x - f * s), x * x - f
        return -(a * b - gap * np.log(a + b)) / f**1.5

    expected = primitive(edge**2) - primitive(0)
    # A sharp edge is the hardest case for fixed nodes, and for the table.
    assert_allclose(fields(lens, x + 0j)[0], expected, rtol=1e-4)
    assert_allclose(fields(lens, x[::25] + 0j)[0], expected[::25], rtol=1e-5)


def test_a_large_map_equals_its_points():
    z = points(4000)
    for profile in (COMPOSITE, pa.SersicProfile(CRITICAL * SECOND**2, SECOND, 1)):
        lens = lens_of(profile, axis_ratio=0.4)
        for many, few in zip(fields(lens, z), fields(lens, z[:60]), strict=True):
            assert_allclose(many[:60], few, rtol=5e-7)


def test_circular_maps_are_the_radial_functions():
    options = {"source_weights": [1, 2], "offset": 0.3 * u.arcsec, "two_halo_bias": 2}
    lens, z = pa.Lens(NFW, 0.3, [0.5, 2], COSMO, **options), points(5)
    alpha, kappa, gamma = fields(lens, z)
    R, unit = np.abs(z) * u.arcsec, z / np.abs(z)
    assert_allclose(alpha, lens.deflection(R).value * unit, rtol=1e-12)
    assert_allclose(kappa, lens.convergence(R), rtol=1e-12)
    assert_allclose(gamma, -lens.shear(R) * unit**2, rtol=1e-12)
    magnification = lens.magnification_map(z.real * SECOND, z.imag * SECOND)
    assert_allclose(magnification, lens.magnification(R), rtol=1e-10)


def test_lenses_add():
    point = lens_of(pa.PointMass(np.pi * CRITICAL * SECOND**2), position=(1 * SECOND, 0 * u.deg))
    halo = lens_of(NFW, position=[-0.5, 2] * u.arcsec)
    both, z = pickle.loads(pickle.dumps(sum([halo, point]))), points(20)
    assert both == halo + point
    assert (both + halo).parts == (halo, point, halo)
    assert both.references == NFW.references
    model = lenstronomy(["NFW", "POINT_MASS"])
    kwargs = [
        lens_of(NFW).to_lenstronomy() | {"center_x": -0.5, "center_y": 2},
        {"theta_E": 1, "center_x": 1, "center_y": 0},
    ]
    assert_allclose(fields(both, z), their_fields(model, kwargs, z), rtol=1e-8)
    expected = model.magnification(z.real, z.imag, kwargs)
    assert_allclose(both.magnification_map(z.real * u.arcsec, z.imag * u.arcsec), expected, 1e-7)
    others = {
        "z_lens": (0.4, 2, COSMO),
        "z_source": (0.3, 3, COSMO),
        "cosmo": (0.3, 2, COSMO.clone(H0=60)),
    }
    for name, arguments in others.items():
        with pytest.raises(pa.InputError, match=f"differ in {name}"):
            halo + pa.Lens(NFW, *arguments)


def test_arrays_of_ellipses_equal_a_loop():
    q, angle, z_source = np.array([0.4, 1, 0.8]), [10, 50, 170] * u.deg, np.array([2, 1, 0.1])
    size, z = [1, 2, 3] * SECOND, points(4)

    def lens(i):
        shape = {"axis_ratio": q[i], "orientation": angle[i], "position": (size[i], 0 * u.kpc)}
        return pa.Lens(pa.NFWProfile(NFW.rho_s, size[i]), 0.3, z_source[i], COSMO, **shape)

    each = np.stack([fields(lens(i), z) for i in range(3)], axis=-1)
    assert_allclose(fields(lens(slice(None)), z[:, None]), each, rtol=1e-8)
    assert not each[..., 2].any()
    assert lens(0).shear_map([] * u.kpc, 1 * u.kpc)[0].shape == (0,)
    assert type(lens(0).shear_map(1 * u.kpc, 1 * u.kpc)[1]) is float


@pytest.mark.parametrize("q", [1, 0.5])
def test_the_centre(q):
    core = lens_of(pa.BurkertProfile(NFW.rho_s, NFW.r_s), axis_ratio=q, orientation=20 * u.deg)
    assert_allclose(fields(core, 0j), fields(core, 1e-7 + 1e-7j), atol=1e-6)
    x = [-1, 0, 1] * u.arcsec
    for profile in (NFW, pa.PointMass(1e9 * u.Msun)):
        lens = lens_of(profile, axis_ratio=q)
        with pytest.warns(pa.DataWarning, match=r"exactly on a cusp.*image\(\)"):
            assert np.isinf(lens.convergence_map(x, x[:, None])).sum() == 1
        with pytest.warns(pa.DataWarning, match="exactly on a cusp"):
            assert np.isfinite(lens.shear_map(x, x[:, None])).all()
        assert lens.magnification_map(x, 0 * x)[1] == 0
        assert lens.deflection_map(x, 0 * x)[0][1] == 0


def test_a_table_is_not_used_beyond_its_ends():
    r = np.geomspace(0.01, 10, 60) * SECOND
    lens = lens_of(pa.TabulatedProfile(r, NFW.density(r)), axis_ratio=0.5)
    exact = lens_of(NFW, axis_ratio=0.5)
    # The table's continuation is good to 1e-3 here.
    assert_allclose(fields(lens, 0.3 + 0.2j), fields(exact, 0.3 + 0.2j), rtol=1e-3)
    with pytest.warns(pa.DataWarning, match="beyond the table"):
        lens.convergence_map(0 * u.arcsec, 6 * u.arcsec)
    with pytest.raises(pa.InputError, match="outside"):
        lens.shear_map(0 * u.arcsec, 8 * u.arcsec)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"axis_ratio": 2}, "its inverse"),
        ({"axis_ratio": 0}, "axis_ratio"),
        ({"orientation": 3 * u.deg}, "no effect"),
        ({"axis_ratio": 0.5, "orientation": 30}, "orientation needs a unit"),
        ({"axis_ratio": 0.5, "offset": 1 * u.kpc}, "one halo"),
        ({"position": 1 * u.kpc}, "pair"),
        ({"position": (1, 2)}, "needs a unit"),
        ({"axis_ratio": [0.5, 0.6], "position": np.ones((2, 3)) * u.kpc}, "broadcast"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(pa.InputError, match=words):
        lens_of(NFW, **options)


def test_what_an_ellipse_lacks():
    lens = lens_of(NFW, axis_ratio=0.5)
    for call in (lambda: lens.shear(1 * u.kpc), lambda: lens.einstein_radius):
        with pytest.raises(pa.InputError, match="not circular"):
            call()
    with pytest.raises(pa.InputError, match="lenstronomy_model"):
        lens.to_lenstronomy()
    with pytest.raises(pa.InputError, match="own axis ratio"):
        lens_of(pa.TriaxialHalo(NFW, minor=0.5, intermediate=1), axis_ratio=0.5)
    with pytest.raises(pa.InputError, match=r"at least 0\.01"):
        fields(lens_of(NFW, axis_ratio=0.001), 1 + 1j)


def test_a_profile_of_another_cosmology_warns():
    profile = pa.Halo(1e14 * u.Msun, 0.3, cosmo=COSMO, concentration=4).profile()
    for shape in (profile, pa.TriaxialHalo(profile, minor=0.5, intermediate=1)):
        for other in (pa.Cosmology.from_name("EdS"), COSMO.clone(H0=73), COSMO.clone(w0=-0.8)):
            with pytest.warns(pa.DataWarning, match="another cosmology.*differs by"):
                lens_of(shape, cosmo=other)
    # The spectrum and the dark matter enter only through the two-halo term.
    for other in (COSMO.clone(sigma8=0.7), COSMO.clone(m22=1)):
        assert lens_of(profile, cosmo=other).shear(1 * u.Mpc) == lens_of(profile).shear(1 * u.Mpc)
        with pytest.warns(pa.DataWarning, match="another cosmology.*(sigma8|m22)"):
            lens_of(profile, cosmo=other, two_halo_bias=2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lens_of(profile, cosmo=COSMO.clone(H0=67.7))


def test_wide_angles_warn():
    lens = lens_of(NFW)
    for call in (
        lambda: lens.convergence(180 * u.deg),
        lambda: lens.excess_surface_density([1, 11] * u.deg),
        lambda: lens.deflection(300 * u.Mpc),
        lambda: lens.shear_map(0 * u.deg, -20 * u.deg),
        lambda: lens.convergence_map(-300 * u.Mpc, 1 * u.kpc),
        lambda: lens_of(NFW, offset=1 * u.rad),
        lambda: lens_of(NFW, position=[0, 30] * u.deg),
    ):
        with pytest.warns(pa.CalibrationWarning, match="small angles"):
            call()
    # At a length, the surface density involves no angle.
    assert lens.surface_density(300 * u.Mpc) == NFW.surface_density(300 * u.Mpc)
