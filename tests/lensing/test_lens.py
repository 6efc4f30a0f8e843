import pickle
import warnings

import astropy.cosmology
import astropy.units as u
import numpy as np
import pytest
from astropy.constants import GM_sun
from astropy.table import QTable, Table
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import phantom_astro as pa
from phantom_astro.units import Mpc_h, Msun_h
from tests.support import assert_agrees, colossus_cosmology, oracle

COSMO = pa.Cosmology.from_name("Planck18")
HALO = pa.Halo(1e14 * Msun_h, z=0.3, cosmo=COSMO, mdef="200c", concentration=5)
NFW = HALO.profile("nfw")
LENS = pa.Lens(NFW, z_lens=0.3, z_source=1.0, cosmo=COSMO)
R = np.geomspace(0.5, 5000, 9) * u.kpc
RADIAL = [
    "surface_density",
    "excess_surface_density",
    "convergence",
    "shear",
    "reduced_shear",
    "magnification",
    "deflection",
]


def test_the_papers_lens():
    # Values derived independently from the paper's set-up, to the digits known.
    assert_allclose(LENS.distance.to_value(u.Mpc), 948.25, rtol=1e-5)
    assert_allclose(LENS.critical_surface_density.value, 2.7530e9, rtol=5e-5)
    radii = [0.01, 1, 100] * u.kpc
    assert_allclose(LENS.convergence(radii), [2.1231, 1.1047, 0.15408], rtol=5e-5)

    hernquist = pa.Lens(HALO.profile("hernquist"), 0.3, 1.0, COSMO)

    def ratio(radius):
        return hernquist.convergence(radius * u.kpc) / LENS.convergence(radius * u.kpc)

    assert_allclose([ratio(0.01), ratio(1.0)], [2.617, 2.484], atol=5e-4)
    assert brentq(lambda radius: ratio(radius) - 1, 10, 1000) == pytest.approx(241, abs=0.5)


def test_the_papers_fuzzy_lens():
    # As in the paper, the core follows from M200c taken as the virial mass.
    fuzzy = COSMO.clone(m22=1)
    for z, r_c, junction, boost in [(0.0, 0.0303, 0.149, 242), (0.3, 0.0277, 0.140, 310)]:
        core = pa.CoreHaloRelation(fuzzy).core_radius(HALO.mass, z)
        composite = pa.SolitonNFWComposite(pa.SolitonProfile(r_c=core, m22=1), NFW)
        radii = [0.01, 0.2, 100] * u.kpc
        ratio = pa.Lens(composite, 0.3, 1.0, fuzzy).convergence(radii) / LENS.convergence(radii)
        # Three digits are known, from a central density with three digits.
        assert_allclose([core.value, composite.r_junction.value], [r_c, junction], rtol=4e-3)
        assert ratio[0] == pytest.approx(boost, rel=5e-3)
        assert_allclose(ratio[1:], 1, rtol=1e-9)


@pytest.mark.parametrize("name", ["NFW", "TNFW"])
def test_against_lenstronomy(name):
    profile = NFW if name == "NFW" else pa.TruncatedNFWProfile(NFW.rho_s, NFW.r_s, 800 * u.kpc)
    lens = pa.Lens(profile, 0.3, 1.0, COSMO)
    angle, zero = np.geomspace(2, 1000, 12), np.zeros(12)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = oracle("lenstronomy.LensModel.lens_model").LensModel([name])
        arguments = angle, zero, [lens.to_lenstronomy()]
        theirs = {
            "convergence": model.kappa(*arguments),
            "shear": -model.gamma(*arguments)[0],
            "deflection": model.alpha(*arguments)[0] * u.arcsec,
            "magnification": model.magnification(*arguments),
        }
    for quantity, expected in theirs.items():
        ours = getattr(lens, quantity)(angle * u.arcsec)
        # Both sides are closed forms; lenstronomy's lose a few digits to cancellation.
        assert_agrees(ours, expected, 1e-8, what=f"{name} {quantity}", source="lenstronomy")


def test_lenstronomy_parameters_equal_its_own_conversion():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = oracle("lenstronomy.Cosmo.lens_cosmo").LensCosmo(0.3, 1.0, cosmo=COSMO)
        rs, alpha = theirs.nfw_physical2angle(M=HALO.mass.value, c=5)
    constants = oracle("lenstronomy.Util.constants")
    assert abs(constants.G * constants.M_sun / GM_sun.si.value - 1) < 3e-4
    # Its older G and solar mass, checked just above, set the tolerance.
    assert_allclose(list(LENS.to_lenstronomy().values()), [rs, alpha], rtol=3e-4)
    with pytest.raises(pa.InputError, match="EinastoProfile"):
        pa.Lens(HALO.profile("einasto"), 0.3, 1.0, COSMO).to_lenstronomy()


def test_comoving_quantities_equal_colossus():
    colossus_cosmology(COSMO)
    theirs = oracle("colossus.halo.profile_nfw").NFWProfile(M=1e14, c=5, z=0.3, mdef="200c")
    comoving = np.array([0.1, 1.0, 3.0])
    expected = theirs.deltaSigma(1e3 * comoving / 1.3) * COSMO.h / 1.3**2
    # colossus's critical density has an older G.
    ours = LENS.excess_surface_density(comoving * Mpc_h, comoving=True)
    assert_allclose(ours.to_value(u.Msun / u.kpc**2), expected, rtol=3e-4)
    angle = 30 * u.arcsec
    assert u.allclose(
        LENS.surface_density(angle, comoving=True) * 1.69, LENS.surface_density(angle)
    )


def test_einstein_radius():
    # A Plummer lens has theta_E^2 = theta_point^2 - theta_a^2, or no ring at all.
    mass, a = [1e10, 1e12, 1e14] * u.Msun, 3 * u.kpc
    lens = pa.Lens(pa.PlummerProfile(mass, a), 0.3, 1.0, COSMO)
    point = mass / (np.pi * COSMO.critical_surface_density(0.3, 1.0))
    expected = np.sqrt(np.maximum(point - a**2, 0)) / COSMO.angular_diameter_distance(0.3) * u.rad
    assert expected[0] == 0
    assert u.allclose(lens.einstein_radius, expected, rtol=1e-9)
    ring = LENS.einstein_radius
    assert u.isclose(LENS.deflection(ring), ring, rtol=1e-10)
    assert abs(LENS.magnification(ring)) > 1e9


@pytest.mark.parametrize("name", RADIAL)
def test_shapes_units_and_columns(name):
    method = getattr(LENS, name)
    expected = method(R)
    angle = R / astropy.cosmology.FlatLambdaCDM(67.66, 0.3111).angular_diameter_distance(0.3)
    for same in (angle * u.rad, R.to(u.Mpc).value * COSMO.h * Mpc_h, Table([R])["col0"]):
        assert u.allclose(method(same), expected, rtol=1e-8)
    assert u.allclose(method(QTable([R])["col0"]), expected, rtol=0)
    assert np.ndim(method(R[2])) == 0
    assert method(R[:0]).shape == (0,)
    assert u.allclose(getattr(pickle.loads(pickle.dumps(LENS)), name)(R), expected, rtol=0)
    for bad in (1.0, 1 * u.kg, -1 * u.kpc, np.nan * u.arcsec):
        with pytest.raises(pa.InputError, match="R"):
            method(bad)


def test_a_catalogue_equals_a_loop():
    mass, z, z_source = [1e13, 1e14, 1e15] * u.Msun, np.array([0.2, 0.4, 0.6]), [1.0, 0.3, 2.0]
    options = {"offset": 20 * u.arcsec, "miscentred_fraction": 0.3, "two_halo_bias": 2}

    def lens(i, **more):
        profile = pa.Halo(mass[i], z=z[i], cosmo=COSMO, concentration=4).profile("nfw")
        return pa.Lens(profile, z[i], np.array(z_source)[i], COSMO, **more)

    together = lens(slice(None), **options).reduced_shear(R[:, None])
    assert_allclose(together.T, [lens(i, **options).reduced_shear(R) for i in range(3)], rtol=1e-12)
    assert u.allclose(
        lens(slice(None)).einstein_radius, [lens(i).einstein_radius for i in range(3)]
    )
    with pytest.raises(pa.InputError, match="broadcast"):
        lens(slice(None)).shear(R)


def test_foreground_sources_are_not_lensed():
    lens = pa.Lens(NFW, 0.3, [0.0, 0.1, 0.3], COSMO)
    radii = [[0.0], [10.0]] * u.kpc
    assert np.isposinf(lens.critical_surface_density).all()
    for name in ("convergence", "shear", "reduced_shear", "deflection"):
        assert not np.asarray(getattr(lens, name)(radii)).any()
    assert (lens.magnification(radii) == 1).all()
    assert not lens.einstein_radius.value.any()


def test_the_centre_gives_the_limit():
    assert LENS.deflection(0 * u.kpc) == 0
    assert LENS.convergence(0 * u.kpc) == np.inf
    assert LENS.magnification(0 * u.kpc) == 0
    assert LENS.reduced_shear(0 * u.kpc) == 0


@pytest.mark.parametrize("name", RADIAL[2:])
def test_a_distribution_is_the_weighted_mean_of_its_sources(name):
    z, counts = np.array([0.1, 0.5, 1.0, 3.0]), np.array([2, 5, 0, 1])
    each = getattr(pa.Lens(NFW, 0.3, z, COSMO), name)(R[:, None])
    together = getattr(pa.Lens(NFW, 0.3, z, COSMO, source_weights=counts), name)(R)
    assert u.allclose(together, each @ counts / 8, rtol=1e-12)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"profile": HALO}, "halo.profile"),
        ({"z_lens": 0}, "z_lens"),
        ({"z_source": -1}, "z_source"),
        ({"z_lens": [0.1, 0.2], "z_source": [1, 2, 3]}, "broadcast"),
        ({"source_weights": [1, 2]}, "source_weights"),
        ({"z_source": [1, 2], "source_weights": [0, 0]}, "source_weights"),
        ({"offset": 0.2}, "offset needs a unit"),
        ({"miscentred_fraction": 0.2}, "needs an offset"),
        ({"offset": 1 * u.kpc, "miscentred_fraction": 20}, "at most 1"),
        ({"offset": 1 * u.kpc, "offset_model": "raleigh"}, "rayleigh"),
        ({"two_halo_bias": True}, "two_halo_bias"),
    ],
)
def test_bad_arguments(changes, words):
    with pytest.raises(pa.InputError, match=words):
        pa.Lens(**{"profile": NFW, "z_lens": 0.3, "z_source": 1.0, "cosmo": COSMO} | changes)


def test_a_stack_has_no_einstein_radius():
    with pytest.raises(pa.InputError, match="no Einstein radius"):
        _ = pa.Lens(NFW, 0.3, 1.0, COSMO, offset=1 * u.kpc).einstein_radius


def test_the_centre_of_a_steep_cusp():
    def lens(gamma):
        return pa.Lens(pa.GeneralizedNFWProfile(NFW.rho_s, NFW.r_s, gamma), 0.3, 1.0, COSMO)

    # For Sigma ~ R^(1 - gamma), DeltaSigma / Sigma is (gamma - 1) / (3 - gamma).
    centre, gamma = 0 * u.kpc, np.array([1.5, 2.0, 2.5])
    assert_allclose(lens(gamma).reduced_shear(centre), (1 - gamma) / (3 - gamma), rtol=1e-6)
    assert not lens(gamma).magnification(centre).any()
    isothermal = 2 * np.pi * NFW.rho_s * NFW.r_s**2 / LENS.critical_surface_density / LENS.distance
    assert u.allclose(lens(gamma).deflection(centre), [0, 1, np.inf] * isothermal * u.rad)


def test_a_profile_of_another_redshift_warns():
    today = pa.Halo(1e14 * u.Msun, cosmo=COSMO, concentration=5).profile()
    for profile in (today, pa.TriaxialHalo(today, minor=0.5, intermediate=0.7)):
        with pytest.warns(pa.DataWarning, match="built for z = 0, but z_lens = 0.3"):
            pa.Lens(profile, 0.3, 1.0, COSMO)


def test_a_table_is_judged_by_the_result_and_not_by_inner_steps():
    cluster = pa.Halo(1e15 * u.Msun, 0.3, cosmo=COSMO, concentration=6).profile()

    def lenses(first=0.5, **options):
        r = np.geomspace(first, 5000, 120) * u.kpc
        table = pa.TabulatedProfile(r, rho=cluster.density(r))
        return [pa.Lens(profile, 0.3, 2.0, COSMO, **options) for profile in (table, cluster)]

    # The table's continuation is good to 1e-3 here.
    assert u.isclose(*(lens.einstein_radius for lens in lenses()), rtol=1e-3)
    stack = lenses(offset=50 * u.kpc, offset_model="gamma")
    assert_allclose(*(lens.reduced_shear(300 * u.kpc) for lens in stack), rtol=1e-3)
    assert u.allclose(*(lens.deflection(100 * u.kpc) for lens in lenses()), rtol=1e-3)
    with pytest.warns(pa.DataWarning, match="beyond the table") as caught:
        stack[0].convergence(4 * u.Mpc)
    assert len(caught) == 1
    with pytest.raises(pa.InputError, match="R = 6000 kpc is outside"):
        lenses()[0].shear(6 * u.Mpc)
    with pytest.raises(pa.InputError, match=r"Einstein radius = .* is outside"):
        _ = lenses(first=200)[0].einstein_radius
