"""Profiles built from a halo: the contract of every model, and each model's own recipe."""

import pickle

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from scipy import integrate

from phantom_astro.exceptions import CalibrationWarning, InputError, UnitError, UnknownNameError
from phantom_astro.halo import Halo
from phantom_astro.halo._recipe import ProfileRecipe
from phantom_astro.profiles import Profile, ProfileParameter
from phantom_astro.units import Msun_h, kpc_h
from tests.halo.cases import CDM, CORES, KEYS, NEEDED, WARM, cosmology_for
from tests.support import assert_agrees, colossus_cosmology, oracle

DENSITY = u.Msun / u.kpc**3
CM2_G = u.cm**2 / u.g


def integrated_mass(profile, radius):
    """The mass inside `radius` from the density alone, by Simpson's rule."""
    r = np.geomspace(1e-9, 1, 4001) * radius
    shells = (4 * np.pi * r**3 * profile.density(r)).to_value(u.Msun)
    return integrate.simpson(shells, x=np.log(r.value)) * u.Msun


@pytest.mark.parametrize("key", KEYS)
class TestContract:
    @pytest.mark.parametrize("mdef", ["200c", "200m"])
    def test_holds_the_halo(self, key, mdef):
        halo = Halo(1e12 * u.Msun, 0.5, cosmo=cosmology_for(key), mdef=mdef, concentration=7)
        profile = halo.profile(key.upper(), **NEEDED.get(key, {}))
        assert type(profile) is Profile.models[key].formula
        if key in CORES:
            assert u.isclose(profile.r_c, halo.core_radius, rtol=1e-14)
            assert profile.m22 == pytest.approx(1, rel=1e-12)
            return
        # The composite's soliton adds a little; otherwise Simpson's rule is the limit.
        rtol = 3e-3 if key == "soliton_nfw" else 1e-7
        assert u.isclose(integrated_mass(profile, halo.radius), halo.mass, rtol=rtol)
        assert u.isclose(profile.overdensity_mass(mdef), halo.mass, rtol=2 * rtol)

    def test_broadcasts_and_takes_h_units(self, key):
        cosmo, options = cosmology_for(key), NEEDED.get(key, {})
        mass, z = [[1e12], [1e14]] * u.Msun, np.array([0, 0.5, 1])
        grid = Halo(mass, z, cosmo=cosmo).profile(key, **options)
        one = Halo(mass[1, 0], 0.5, cosmo=cosmo).profile(key, **options)
        assert (grid.shape, one.shape) == ((2, 3), ())
        expected = grid.density(0.05 * u.kpc)[1, 1]
        assert u.isclose(one.density(0.05 * CDM.h * kpc_h), expected, rtol=1e-8)
        assert Halo([] * u.Msun, cosmo=cosmo).profile(key, **options).shape == (0,)
        assert pickle.loads(pickle.dumps(one)) == one
        assert set(Profile.models[key].references) <= set(one.references)

    def test_the_float_recipe_gives_the_same_profile(self, key):
        cosmo, options = cosmology_for(key), NEEDED.get(key, {})
        recipe = pickle.loads(pickle.dumps(ProfileRecipe(key, cosmo, "500c", **options)))
        mass, c, r = (
            np.array([[1e12], [1e14]]),
            np.array([[6.0], [3.0]]),
            np.array([0.02, 0.1, 0.3]),
        )
        halo = Halo(mass * u.Msun, 0.3, cosmo=cosmo, mdef="500c", concentration=c)
        expected = halo.profile(key, **options).density(r * u.kpc).value
        np.testing.assert_allclose(recipe(mass, c, 0.3)._density(r), expected, rtol=1e-13)
        assert set(Profile.models[key].references) <= set(recipe.references)

    def test_refuses_what_the_halo_fixes(self, key):
        halo = Halo(1e12 * u.Msun, cosmo=cosmology_for(key))
        for name in ("r_s", "rho_s", "typo"):
            with pytest.raises(InputError, match=f"has no option '{name}'"):
                halo.profile(key, **{name: 1 * u.kpc})


def colossus_profile(key, mass, c, z, mdef, **options):
    colossus_cosmology(CDM, interpolation=False)
    if key != "dk14":
        name = {"nfw": "NFW"}.get(key, key.title()) + "Profile"
        return getattr(oracle(f"colossus.halo.profile_{key}"), name)(M=mass, c=c, z=z, mdef=mdef)
    rate = options.get("accretion_rate")
    more = {"selected_by": "M"} if rate is None else {"selected_by": "Gamma", "Gamma": rate}
    outer = ["mean", "pl"] if options.get("outer", True) else []
    build = oracle("colossus.halo.profile_composite").compositeProfile
    return build("dk14", outer, M=mass, c=c, z=z, mdef=mdef, norm=1.0, slope=1.5, **more)


@pytest.mark.parametrize(
    ("mass", "c", "z", "mdef"), [(1e14, 5, 0.0, "200c"), (1e12, 9, 1.0, "200m")]
)
@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("nfw", {}),
        ("hernquist", {}),
        ("einasto", {}),
        ("dk14", {}),
        ("dk14", {"outer": False}),
        ("dk14", {"accretion_rate": 2.0}),
    ],
)
def test_against_colossus(key, options, mass, c, z, mdef):
    peer = colossus_profile(key, mass, c, z, mdef, **options)
    halo = Halo(mass * Msun_h, z, cosmo=CDM, mdef=mdef, concentration=c)
    r = np.geomspace(1e-3, 10, 9) * halo.radius.value * CDM.h
    profile = halo.profile(key, **options)
    # The target. colossus's sigma, good to 1e-4, enters the Einasto and DK14 shapes.
    check = {"rtol": 1e-3, "what": f"Profile {key} from a halo", "source": "colossus"}
    assert_agrees(profile.density(r * kpc_h), peer.density(r) * CDM.h**2 * DENSITY, **check)
    assert_agrees(profile.enclosed_mass(r * kpc_h), peer.enclosedMass(r) / CDM.h * u.Msun, **check)


def test_einasto_shape():
    halo = Halo([1e10, 1e14, 3e15] * u.Msun, [0, 0, 1], cosmo=CDM, concentration=4)
    nu = halo.to_mdef("vir").peak_height
    expected = [*(0.155 + 0.0095 * nu[:2] ** 2), 0.3]
    np.testing.assert_allclose(halo.profile("einasto").alpha, expected, rtol=1e-12)
    given = halo.profile("einasto", alpha=[[0.1], [0.2]])
    np.testing.assert_allclose(given.density_slope(halo.scale_radius), np.full((2, 3), -2))
    warm = Halo(halo.mass, halo.z, cosmo=WARM, concentration=4)
    with pytest.warns(CalibrationWarning, match="Einasto shape is calibrated for cold"):
        # The warm spectrum is normalised after suppression, which moves sigma by 1e-5.
        np.testing.assert_allclose(warm.profile("einasto").alpha, expected, rtol=1e-5)


@pytest.mark.parametrize("mdef", ["2500c", "200c", "vir", "200m", "50m"])
def test_dk14_is_shaped_by_its_own_r200m(mdef):
    halo = Halo([1e10, 1e14] * u.Msun, [[0], [1]], cosmo=CDM, mdef=mdef, concentration=[12, 3])
    profile = halo.profile("dk14")
    own = Halo(profile.overdensity_mass("200m"), halo.z, cosmo=CDM, mdef="200m", concentration=1)
    assert u.allclose(profile.r_t, (1.9 - 0.18 * own.peak_height) * own.radius, rtol=1e-7)
    far = profile.density(500 * own.radius) / CDM.matter_density(halo.z)
    # At 100 pivot radii the power law is 1e-3 of the mean, and its cap changes that by 1e-6.
    np.testing.assert_allclose(far.to_value(u.one), 1.001, rtol=1e-8)


def test_dk14_options_and_limits():
    halo = Halo(1e14 * u.Msun, cosmo=CDM, concentration=5)
    profile = halo.profile("dk14", r_t=1 * u.Mpc, b_e=2, alpha=0.2)
    assert (profile.r_t, profile.b_e, profile.alpha) == (1000 * u.kpc, 2, 0.2)
    assert u.isclose(profile.enclosed_mass(halo.radius), halo.mass, rtol=1e-9)
    with pytest.raises(InputError, match="outer=False"):
        halo.profile("dk14", outer=False, b_e=2)
    with pytest.raises(InputError, match="True or False"):
        halo.profile("dk14", outer="no")
    for mdef in ("200c", "200m"):
        with pytest.raises(InputError, match=r"No 'dk14' profile.*M = 1e\+16 Msun at z = 5"):
            Halo([1e10, 1e16] * u.Msun, 5, cosmo=CDM, mdef=mdef, concentration=3).profile("dk14")
        with pytest.raises(InputError, match="No 'dk14' profile"):
            Halo(1e14 * u.Msun, cosmo=CDM, mdef=mdef).profile("dk14", b_e=10, s_e=3)


SPARC_LIKE = Halo(3.185049e11 * u.Msun, cosmo=CDM.clone(H0=73), concentration=10)


@pytest.mark.parametrize(
    ("key", "options", "expected"),
    [
        ("piso", {}, [4.55642, 21.96934, 62.71374]),
        ("burkert", {}, [10.18969, 44.81857, 102.97004]),
        ("nfw", {}, [47.23542, 89.73242, 118.77831]),
        ("einasto", {"alpha": 0.17}, [55.87833, 94.78017, 116.80884]),
        ("lucky13", {}, [11.87012, 45.15282, 91.17692]),
        ("corenfw", {"effective_radius": 2 * u.kpc}, [31.36898, 86.49133, 118.77749]),
    ],
)
def test_rotation_curves_for_v200_of_100(key, options, expected):
    velocity = SPARC_LIKE.profile(key, **options).circular_velocity([1, 5, 20] * u.kpc)
    np.testing.assert_allclose(velocity.value, expected, rtol=2e-6)  # Five decimals.


def test_corenfw_options():
    slow = SPARC_LIKE.profile("corenfw", r_c=1 * u.kpc, t_sf=700 * u.Myr)
    assert slow.n == pytest.approx(np.tanh(0.04 * 0.7 / 0.738887), rel=2e-6)  # Six digits.
    assert SPARC_LIKE.profile("corenfw", r_c=1 * u.kpc, n=0.3).n == 0.3
    with pytest.raises(InputError, match="either r_c or effective_radius, but got neither"):
        SPARC_LIKE.profile("corenfw")
    with pytest.raises(InputError, match="either n or t_sf, but got both"):
        SPARC_LIKE.profile("corenfw", r_c=1 * u.kpc, n=1, t_sf=1 * u.Gyr)


def test_dc14_contracts_with_the_stellar_share_of_the_virial_mass():
    stars = 10**-1.5 * SPARC_LIKE.to_mdef("vir").mass
    profile = SPARC_LIKE.profile("dc14", stellar_mass=stars)
    assert profile.log_stellar_fraction == pytest.approx(-1.5, abs=1e-12)
    r_minus_2 = SPARC_LIKE.scale_radius / (1 + 3e-5 * np.exp(3.4 * 3))
    assert profile.density_slope(r_minus_2) == pytest.approx(-2, abs=1e-9)
    with pytest.warns(CalibrationWarning):
        SPARC_LIKE.profile("dc14", stellar_mass=0.2 * SPARC_LIKE.mass)
    with pytest.raises(InputError, match="either stellar_mass or log_stellar_fraction"):
        SPARC_LIKE.profile("dc14")


def test_truncation_with_and_without_rescaling():
    r, r_t = [1, 100] * u.kpc, 50 * u.kpc
    expected = SPARC_LIKE.profile("nfw").density(r) / (1 + (r / r_t) ** 2)
    parent = SPARC_LIKE.profile("tnfw", r_t=r_t, conserve_mass=False)
    assert u.allclose(parent.density(r), expected, rtol=1e-12)
    assert SPARC_LIKE.profile("tnfw").r_t == SPARC_LIKE.radius


def test_sidm_phase_and_default_age():
    halo = Halo(1e10 * u.Msun, cosmo=CDM, mdef="vir", concentration=15)
    nfw, sigma = halo.profile("nfw"), 20 * CM2_G
    collapse = 200 / (sigma * nfw.rho_s * nfw.r_s * np.sqrt(4 * np.pi * const.G * nfw.rho_s))
    profile = halo.profile("sidm", cross_section=sigma, conserve_mass=False)
    # The formation redshift of 1e10 Msun is exactly 1.4807.
    assert u.isclose(profile.tau, CDM.lookback_time(1.4807) / collapse, rtol=1e-7)
    assert (profile.rho_s, profile.r_s) == (nfw.rho_s, nfw.r_s)
    assert any("Correa" in reference for reference in profile.references)
    young = halo.profile("sidm", cross_section=sigma, age=1 * u.Gyr)
    assert u.isclose(young.tau, 1 * u.Gyr / collapse, rtol=1e-7)
    assert halo.profile("sidm", cross_section=sigma, w=10 * u.km / u.s).tau < 0.1 * profile.tau
    unscattered = halo.profile("sidm", cross_section=0 * CM2_G)
    assert u.isclose(unscattered.density(1 * u.kpc), nfw.density(1 * u.kpc), rtol=1e-8)


def test_sidm_limits():
    halo = Halo(1e10 * u.Msun, cosmo=CDM, concentration=15)
    with pytest.warns(CalibrationWarning, match="past core collapse") as caught:
        assert halo.profile("sidm", cross_section=1e4 * CM2_G).tau == 1.1
    assert len(caught) == 1
    with pytest.warns(CalibrationWarning, match="haloes at z = 0"):
        Halo(1e10 * u.Msun, 1, cosmo=CDM).profile("sidm", cross_section=1 * CM2_G)
    with pytest.raises(InputError, match="Pass age"):
        Halo(1e10 * u.Msun, 2, cosmo=CDM).profile("sidm", cross_section=1 * CM2_G)
    with pytest.raises(UnitError, match="cross_section needs a unit"):
        halo.profile("sidm", cross_section=1)
    with pytest.raises(InputError, match="Drop them"):
        halo.profile("sidm", tau=0.5, age=1 * u.Gyr)
    with pytest.raises(InputError, match="do not broadcast"):
        halo.profile("sidm", cross_section=[1, 2] * CM2_G, age=[1, 2, 3] * u.Gyr)


class Jaffe(Profile):
    rho_0 = ProfileParameter(DENSITY)
    a = ProfileParameter(u.kpc)
    fade = ProfileParameter(u.kpc)

    def density(self, r):
        return self.rho_0 / ((r / self.a) ** 2 * (1 + r / self.a) ** 2) * np.exp(-r / self.fade)


def test_a_users_profile(monkeypatch):
    halo = Halo([1e12, 1e13] * u.Msun, cosmo=CDM, concentration=4)
    profile = halo.profile(Jaffe, fade=1e15 * kpc_h)
    # Jaffe's mass is 4 pi rho_0 a^3 x / (1 + x).
    expected = halo.mass * 1.25 / (4 * np.pi * halo.scale_radius**3)
    assert u.allclose(profile.rho_0, expected, rtol=1e-6)
    with pytest.raises(InputError, match="needs fade"):
        halo.profile(Jaffe)
    monkeypatch.setattr(Profile.models, "_models", dict(Profile.models._models))
    monkeypatch.setattr(Profile.models, "_names", dict(Profile.models._names))
    Profile.register("faded_jaffe", reference="none")(Jaffe)
    assert u.allclose(halo.profile("faded_jaffe", fade=1e15 * kpc_h).rho_0, profile.rho_0)


def test_unknown_profiles():
    halo = Halo(1e12 * u.Msun, cosmo=CDM)
    assert halo.profile() == halo.profile("nfw")
    with pytest.raises(UnknownNameError, match="Did you mean 'einasto'"):
        halo.profile("einsato")
    with pytest.raises(InputError, match="declares no parameters"):
        halo.profile(Profile)
    with pytest.raises(InputError, match="subclass of Profile"):
        halo.profile(halo.profile())
    with pytest.raises(InputError, match=r"cosmo\.clone\(m22="):
        halo.profile("soliton_nfw", m22=2)


@pytest.mark.parametrize("mdef", ["2500c", "200c", "100m"])
def test_dk14_solves_for_its_own_r200m_in_the_heaviest_clusters(mdef):
    halo = Halo([[1e10], [2e15]] * u.Msun, cosmo=CDM, mdef=mdef, concentration=2)
    profile = halo.profile("dk14", s_e=[0.7, 1.0, 1.5, 1.5 + 1e-6, 2.0])
    assert u.allclose(profile.enclosed_mass(halo.radius), halo.mass, rtol=1e-8)
    assert u.allclose(profile.r_pivot, 5 * profile.overdensity_radius("200m"), rtol=1e-8)
