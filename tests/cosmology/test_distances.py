import warnings

import astropy.cosmology as ac
import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
import pytest
from astropy.constants import GM_sun
from astropy.coordinates import Distance
from astropy.table import QTable
from astropy.utils.exceptions import AstropyUserWarning
from scipy.integrate import quad

import phantom_astro as pa
from tests.cosmology.cases import ASTROPY
from tests.support import assert_agrees, oracle

# astropy's closed forms cancel as z -> 0, which the Einstein-de Sitter test covers instead.
Z = np.array([1e-4, 0.013, 0.3, 1.0, 2.71, 9.3, 50.0])
METHODS = [
    "efunc",
    "critical_density",
    "Om",
    "Ode",
    "w",
    "comoving_distance",
    "comoving_transverse_distance",
    "angular_diameter_distance",
    "luminosity_distance",
    "lookback_time",
    "differential_comoving_volume",
    "kpc_proper_per_arcmin",
]


@pytest.mark.parametrize("case", ASTROPY)
def test_background_equals_astropy(case):
    theirs = ASTROPY[case]
    ours = pa.Cosmology.from_astropy(theirs)
    for method in METHODS:
        if method == "w" and theirs.Ode0 == 0:
            continue
        # 1e-8 is what astropy asks of quad.
        assert_agrees(
            getattr(ours, method)(Z),
            getattr(theirs, method)(Z),
            1e-8,
            what="Expansion, distances and look-back time",
            source="astropy",
        )
    between = theirs.comoving_distance(2.0) - theirs.comoving_distance(0.3)
    assert u.allclose(ours.comoving_distance(0.3, 2.0), between, rtol=1e-8)


@pytest.mark.parametrize("case", ASTROPY)
def test_age(case):
    theirs = ASTROPY[case]
    ours = pa.Cosmology.from_astropy(theirs)
    with np.errstate(over="ignore"):
        if case != "Flatw0wzCDM":  # where astropy's own age raises an error
            assert_agrees(ours.age(Z[:5]), theirs.age(Z[:5]), 1e-8, what="Age", source="astropy")
        # astropy's absolute tolerance spoils small ages, so integrate its E(z) properly.
        for z in (30.0, 1100.0, 1e6, 1e10) if "wz" not in case else (0.0, 1.0, 30.0):
            start = np.log1p(z)
            age = quad(
                lambda x: theirs.inv_efunc(np.expm1(x)), start, start + 30, epsabs=0, epsrel=1e-11
            )[0]
            assert u.allclose(ours.age(z), age * theirs.hubble_time, rtol=1e-9)


def test_einstein_de_sitter_closed_forms_from_the_future_to_infinity():
    cosmo = pa.Cosmology.from_name("EdS")
    z = np.array([-0.999, -0.5, 1e-12, 1.0, 1e5, 1e12])
    distance = -2 * cosmo.hubble_distance * np.expm1(-0.5 * np.log1p(z))
    assert u.allclose(cosmo.comoving_distance(z), distance, rtol=1e-10)
    assert u.allclose(cosmo.age(z), 2 / 3 * cosmo.hubble_time * (1 + z) ** -1.5, rtol=1e-10)
    assert u.allclose(cosmo.comoving_distance(np.inf), 2 * cosmo.hubble_distance, rtol=1e-10)
    assert cosmo.comoving_distance(0) == 0 * u.Mpc


def test_curved_distance_between_two_redshifts():
    theirs = ASTROPY["closed"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the only spelling that astropy 7 and 8 share
        expected = theirs.angular_diameter_distance_z1z2(0.4, [1.0, 3.0])
    ours = pa.Cosmology.from_astropy(theirs)
    assert u.allclose(ours.angular_diameter_distance(0.4, [1.0, 3.0]), expected, rtol=1e-8)
    with pytest.warns(AstropyUserWarning, match="negative"):
        ours.angular_diameter_distance(1.0, 0.5)


@pytest.mark.parametrize("method", ["comoving_distance", "age", "growth_factor", "growth_rate"])
@pytest.mark.parametrize("case", ["FlatLambdaCDM", "Planck18"])
def test_shapes_and_bad_redshifts(case, method):
    function = getattr(pa.Cosmology.from_astropy(ASTROPY[case]), method)
    assert np.shape(function(1)) == ()
    assert function([]).shape == (0,)
    assert function(np.ones((2, 3))).shape == (2, 3)
    assert function(QTable({"z": [1.0]})["z"])[0] == function(1 * cu.redshift) == function(1)
    for bad in (np.nan, -1, [0, np.nan], 1 * u.Mpc, "1"):
        with pytest.raises(pa.InputError, match="z"):
            function(bad)


def test_critical_surface_density():
    cosmo = pa.Cosmology.from_name("Planck18")
    lens_cosmo = oracle("lenstronomy.Cosmo.lens_cosmo")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # lenstronomy calls a deprecated astropy method
        with_ours = lens_cosmo.LensCosmo(0.3, 1.0, cosmo=cosmo).sigma_crit
        reference = lens_cosmo.LensCosmo(0.3, 1.0, cosmo=ac.FlatLambdaCDM(67.66, 0.3111)).sigma_crit
    assert with_ours == pytest.approx(reference, rel=1e-9)
    sigma = cosmo.critical_surface_density(0.3, [1.0, 0.3, 0.1, 0.0])
    # lenstronomy has older values of G and the solar mass; what remains is its rounded Mpc.
    theirs = oracle("lenstronomy.Util.constants")
    reference *= theirs.G * theirs.M_sun / GM_sun.si.value
    assert_agrees(
        sigma[0],
        reference * u.Msun / u.Mpc**2,
        1e-6,
        what="Critical surface density",
        source="lenstronomy",
    )
    assert np.all(np.isposinf(sigma[1:]))
    comoving = cosmo.critical_surface_density(0.3, 1.0, comoving=True)
    assert u.allclose(comoving * 1.3**2, sigma[0])


def test_astropy_tools_accept_it():
    cosmo = pa.Cosmology.from_astropy(ac.Planck18)
    distance = ac.Planck18.luminosity_distance(1.5)
    assert ac.z_at_value(cosmo.luminosity_distance, distance).value == pytest.approx(1.5, 1e-6)
    assert ac.z_at_value(cosmo.age, ac.Planck18.age(3)).value == pytest.approx(3, 1e-6)
    assert u.allclose(Distance(z=1.5, cosmology=cosmo), distance, rtol=1e-8)
    assert Distance(distance).compute_z(cosmo).value == pytest.approx(1.5, 1e-6)
    z = 1.5 * cu.redshift
    assert u.allclose(z.to(u.Mpc, cu.redshift_distance(cosmo, "luminosity")), distance, rtol=1e-8)
    assert u.allclose(z.to(u.K, cu.with_redshift(cosmo)), 2.5 * 2.7255 * u.K)
    assert u.allclose((1 * pa.units.Mpc_h).to(u.Mpc, cu.with_H0(cosmo.H0)), u.Mpc / 0.6766)
    with ac.default_cosmology.set(cosmo):
        assert u.allclose(Distance(z=1.5), distance, rtol=1e-8)
