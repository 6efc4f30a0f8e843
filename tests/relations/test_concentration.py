import astropy.cosmology
import astropy.units as u
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc, gammainc

from phantom_astro import CalibrationWarning, Concentration, Cosmology, InputError, PowerSpectrum
from phantom_astro.relations._concentration_fits import dutton14_peak_height
from phantom_astro.relations._concentration_physical import _invert_g
from phantom_astro.units import Msun_h
from tests.support import assert_agrees, oracle

from .cases import (
    COSMOLOGIES,
    FUZZY,
    PLANCK,
    WARM,
    beyond_calibration,
    built_in,
    converged_colossus,
    quietly,
)

pytestmark = beyond_calibration

MASSES = np.array([1e9, 1e11, 1e13, 5e14])
CHILD = {
    "all": "individual_all",
    "relaxed": "individual_relaxed",
    "stacked_nfw": "stacked_nfw",
    "stacked_einasto": "stacked_einasto",
}
# colossus's key, our options, its options, and the tolerance. sigma agrees to 3e-7.
SHARED = [
    *(
        (key, {}, {}, 1e-5)
        for key in ["duffy08", "klypin11", "bhattacharya13", "dutton14", "klypin16_nu"]
    ),
    *(("child18", {"sample": a}, {"halo_sample": b}, 1e-5) for a, b in CHILD.items()),
    *(
        (key, {"statistic": statistic}, {"statistic": statistic}, 3e-5)
        for key in ("diemer15", "diemer15_orig", "diemer19")
        for statistic in ("median", "mean")
    ),
    # colossus writes 2/3 as 0.6666.
    ("bullock01", {}, {}, 2e-4),
    # colossus scales sigma by 1.686 / 1.68647.
    ("prada12", {}, {}, 6e-4),
    # colossus interpolates linearly between 200 concentrations.
    ("ludlow16", {}, {}, 3e-4),
    # colossus inverts through a coarse table, which is worst near the turning point.
    *(
        ("ishiyama21", {"sample": s, "method": m}, {"halo_sample": s, "c_type": m}, 2e-3)
        for s in ("all", "relaxed")
        for m in ("fit", "vmax")
    ),
]


def colossus_c(mass, mdef, z, key, **options):
    peer = oracle("colossus.halo.concentration")
    return quietly(peer.concentration, mass, mdef, z, key, **options)


def test_every_model_of_colossus_is_compared():
    compared = {key for key, *_ in SHARED} | {"klypin16_m"}
    assert compared == set(oracle("colossus.halo.concentration").models)
    assert len(built_in(Concentration)) == 17


@pytest.mark.parametrize("name", COSMOLOGIES)
@pytest.mark.parametrize(("key", "mine", "theirs", "rtol"), SHARED, ids=[row[0] for row in SHARED])
def test_against_colossus(key, mine, theirs, rtol, name):
    cosmo = COSMOLOGIES[name]
    converged_colossus(cosmo)
    fitted = oracle("colossus.halo.concentration").models[key].mdefs
    mdefs = ["200c", "vir", "200m", "500c"]
    if mine.get("method") == "vmax":
        mdefs = ["200c", "vir"]
    if key == "ludlow16" and name != "flat":
        # colossus finds the formation redshift as if the universe were flat with w = -1. That is
        # the size of the difference; the test below checks the equations themselves.
        rtol, key_label = 0.08, "ludlow16, not flat LCDM"
    else:
        key_label = Concentration.models[key].key
    for mdef in mdefs:
        start = {} if mdef in fitted else {"convert_from": fitted[0]}
        ours = Concentration(cosmo, key, mdef=mdef, **mine, **start)
        # colossus has only the z = 0 row of klypin11.
        for z in (0,) if key == "klypin11" else (0, 0.5, 2):
            mass = MASSES / (1 + z) ** 3
            if key == "bullock01":
                # colossus's root search fails if it strays to haloes that never collapse.
                mass = mass / 10
            expected = colossus_c(mass, mdef, z, key, **theirs)
            labels = {"what": f"concentration {key_label}", "source": "colossus"}
            assert_agrees(ours(mass * Msun_h, z), expected, rtol, **labels)


@pytest.mark.parametrize("simulation", ["planck13", "bolshoi"])
@pytest.mark.parametrize("mdef", ["200c", "vir"])
def test_klypin16_by_mass_against_colossus(simulation, mdef):
    # colossus picks the table by the name of its cosmology, and refuses all others.
    oracle("colossus.cosmology.cosmology").setCosmology(simulation, persistence="")
    ours = Concentration(PLANCK, "klypin16_m", mdef=mdef, simulation=simulation)
    for z in np.arange(0, 5.5, 0.2):
        expected = colossus_c(MASSES, mdef, z, "klypin16_m")
        labels = {"what": "concentration klypin16", "source": "colossus"}
        assert_agrees(ours(MASSES * Msun_h, z), expected, 1e-12, **labels)


@pytest.mark.parametrize("mdef", ["200c", "vir"])
def test_every_row_of_klypin16_by_peak_height(mdef):
    converged_colossus(PLANCK)
    ours = Concentration(PLANCK, "klypin16_nu", mdef=mdef)
    for z in np.arange(0, 5.5, 0.2):
        expected = colossus_c(MASSES, mdef, z, "klypin16_nu")
        np.testing.assert_allclose(ours(MASSES * Msun_h, z), expected, rtol=1e-5)


@pytest.mark.parametrize("cosmo", COSMOLOGIES.values(), ids=COSMOLOGIES)
@pytest.mark.parametrize(("mass", "z"), [(1e8, 0.0), (1e12, 2.0), (3e14, 0.0)])
def test_ludlow16_solves_its_equations_in_any_background(cosmo, mass, z):
    peer, peaks = converged_colossus(cosmo), oracle("colossus.lss.peaks")
    c = Concentration(cosmo, "ludlow16")(mass * Msun_h, z)
    inner = gammainc(3 / 0.18, 2 / 0.18) / gammainc(3 / 0.18, 2 / 0.18 * c**0.18)
    density = 200 * c**3 * inner * peer.rho_c(z)
    formation = brentq(lambda t: 650 * peer.rho_c(t) - density, z, 100)
    small, large = peer.sigma(peaks.lagrangianR(np.array([0.02 * mass, mass]))) ** 2
    gap = 1.68647 * (1 / peer.growthFactor(formation) - 1 / peer.growthFactor(z))
    # colossus's growth with w != -1 is good to about 1e-6, which erfc amplifies.
    assert_agrees(
        erfc(gap / np.sqrt(2 * (small - large))),
        inner,
        5e-5,
        what="concentration ludlow16, collapsed fraction",
        source="its equations on colossus's background",
    )


@pytest.mark.parametrize("cosmo", COSMOLOGIES.values(), ids=COSMOLOGIES)
def test_ishiyama21_at_500c_without_the_table_of_colossus(cosmo):
    peer, peaks = converged_colossus(cosmo), oracle("colossus.lss.peaks")
    nu = peaks.peakHeight(MASSES, 0.0)
    n = peaks.powerSpectrumSlopeFromM(MASSES, 0.0, slope_type="sigma", scale=1.83)
    g = 1.95 * (1 + 1.17 * (n + 3)) / nu * (1 + nu**2 / (3.57 * (1 + 0.91 * (n + 3))))

    def excess(c, n, g):
        return c / (np.log1p(c) - c / (1 + c)) ** ((5 + n) / 6) - g

    roots = np.array([brentq(excess, 1, 100, args=pair) for pair in zip(n, g, strict=True)])
    expected = roots * (1 - 0.26 * (1 + peer.growthFactor(0.0, derivative=1)))
    ours = Concentration(cosmo, mdef="500c")(MASSES * Msun_h)
    labels = {"what": "concentration ishiyama21", "source": "its equations on colossus's sigma"}
    assert_agrees(ours, expected, 2e-5, **labels)


def test_the_implicit_equation_of_diemer19_is_solved_everywhere():
    rng = np.random.default_rng(2)
    c, power = np.exp(rng.uniform(-1, 7, 20000)), rng.uniform(1 / 3, 0.9, 20000)
    mu = np.log1p(c) - c / (1 + c)
    rising = power * (c / (1 + c)) ** 2 / mu < 0.98
    with np.errstate(all="ignore"):
        solved = _invert_g(np.log(c / mu**power), power)
        assert np.isnan(_invert_g(np.array([0.1, 0.9]), 0.7)).all()
    np.testing.assert_allclose(np.exp(solved[rising]), c[rising], rtol=1e-5)


@pytest.mark.parametrize(
    ("key", "options", "mass", "z", "expected"),
    [
        ("duffy08", {"mdef": "vir", "sample": "relaxed"}, 1e12, 0, 9.8241),
        ("duffy08", {"profile": "einasto", "sample": "relaxed"}, 1e14, 1, 3.1561),
        ("duffy08", {"mdef": "200m", "evolving": False}, 2e13, 0, 10.39 * 10**-0.089),
        ("klypin11", {"sample": "subhalo"}, [1e10, 1e11], 0, [20.854, 15.819]),
        ("klypin11", {}, 1e12, [0.5, 1, 2, 3, 5], [7.399, 6.163, 4.895, 4.584, 4.947]),
        ("ludlow16_fit", {}, [1e8, 1e12, 1e15], 0, [15.71, 8.413, 3.763]),
        ("ludlow16_fit", {}, [1e8, 1e12, 1e15], 1, [10.83, 5.986, 3.100]),
        ("maccio08", {}, [1e12, 1e14], 0, [10**0.830, 10**0.634]),
        ("dutton14", {"profile": "einasto"}, [1e12, 1e14], 0, [10**0.977, 10**0.717]),
    ],
)
def test_check_values(key, options, mass, z, expected):
    ours = Concentration(PowerSpectrum(PLANCK, "eh98"), key, **options)(mass * Msun_h, z)
    # Four digits.
    labels = {"what": f"concentration {key}", "source": "its formula, worked out apart"}
    assert_agrees(ours, expected, 4e-4, **labels)


def test_klypin11_follows_its_measured_concentrations_and_is_continuous():
    ours = Concentration(PLANCK, "klypin11")
    # The simulation's own medians, which the published fit misses by up to 6.4%.
    measured = [7.2, 5.8, 4.6, 4.4, 5.0]
    np.testing.assert_allclose(ours(1e12 * Msun_h, [0.5, 1, 2, 3, 5]), measured, rtol=0.07)
    assert ours(1e14 * Msun_h, 1e-6) == pytest.approx(ours(1e14 * Msun_h, 0), rel=1e-5)


def test_the_peak_height_fit_of_dutton14_follows_planck13():
    mass = np.logspace(10, 15, 6)
    expected = PowerSpectrum(Cosmology.from_name("Planck13")).peak_height(mass * Msun_h)
    # A cubic fit, made with a Boltzmann spectrum.
    np.testing.assert_allclose(dutton14_peak_height(mass), expected, rtol=0.025)


@pytest.mark.parametrize("mdef", ["200c", "vir", "200m"])
def test_relaxed_duffy08_against_halomod(mdef):
    definitions = oracle("hmf.halos.mass_definitions")
    name = {"200c": "SOCritical", "vir": "SOVirial", "200m": "SOMean"}[mdef]
    peer = quietly(oracle("halomod.concentration").Duffy08, mdef=getattr(definitions, name)())
    ours = Concentration(PLANCK, "duffy08", mdef=mdef, sample="relaxed")(MASSES * Msun_h, 1.3)
    assert_agrees(ours, peer.cm(MASSES, 1.3), 1e-12, what="concentration duffy08", source="halomod")


@pytest.mark.parametrize("z", [0, 1, 4])
def test_ludlow16_fit_against_halomod(z):
    class Growth:
        growth_factor = staticmethod(PLANCK.growth_factor)

    peer = quietly(oracle("halomod.concentration").Ludlow16Empirical)
    peer.growth, peer.delta_c = Growth, 1.686
    # halomod has its own fit for sigma(M), so compare haloes of equal sigma.
    xi = 1e10 / MASSES
    sigma = 22.26 * xi**0.292 / (1 + 1.53 * xi**0.275 + 3.36 * xi**0.198)
    mass = PowerSpectrum(PLANCK).mass_of_peak_height(1.68647 / sigma)
    ours = Concentration(PLANCK, "ludlow16_fit")(mass, z)
    labels = {"what": "concentration ludlow16_fit", "source": "halomod"}
    assert_agrees(ours, peer.cm(MASSES, z), 1e-6, **labels)


def test_ludlow16_fit_refuses_the_redshifts_where_it_has_no_value():
    with pytest.raises(InputError, match=r"above z = 7\.8, but got z = 9"):
        Concentration(PLANCK, "ludlow16_fit")(1e9 * u.Msun, [1, 9])


@pytest.mark.parametrize(
    ("cosmo", "key", "half_mode", "expected"),
    [
        (WARM, "schneider12", 3.32589e8 * Msun_h, [0.22198, 0.43528, 0.75966]),
        (FUZZY, "laroche22", 3.8e10 * u.Msun, [0.10080, 0.45828, 0.95256]),
        (FUZZY, "dentler22", 3.8e10 * u.Msun, [0.19967, 0.43919, 0.78200]),
    ],
)
@pytest.mark.parametrize("baseline", ["ishiyama21", "duffy08"])
def test_suppression_check_values(cosmo, key, half_mode, expected, baseline):
    mass, options = half_mode * [0.1, 1, 10], {"mdef": "vir", "sample": "relaxed"}
    ours = Concentration(cosmo, key, baseline=baseline, **options)(mass, 1)
    ratio = ours / Concentration(PLANCK, baseline, **options)(mass, 1)
    # Five digits.
    labels = {"what": f"concentration {key}", "source": "its formula, worked out apart"}
    assert_agrees(ratio, expected, 1e-4, **labels)


def test_dentler22_can_cancel_the_slope_of_its_own_baseline():
    mass = np.array([1e9, 1e11]) * u.Msun
    fixed, own = (
        Concentration(FUZZY, "dentler22", baseline="duffy08", slope=slope)(mass)
        for slope in ("fixed", "baseline")
    )
    np.testing.assert_allclose(own / fixed, (1 + 1.6e12 / mass.value) ** (0.06 - 0.084), rtol=1e-9)


@pytest.mark.parametrize(
    ("cosmo", "key", "mass", "z", "text"),
    [
        (FUZZY, "laroche22", 1e8, 0, "below 1"),
        (PLANCK, "bullock01", 2e16, 0, "never collapse"),
        (PLANCK, "bhattacharya13", 1e15, 1, "only up to 2e14"),
    ],
)
def test_doubtful_values_come_with_a_reason(cosmo, key, mass, z, text):
    with pytest.warns(CalibrationWarning, match=text):
        assert Concentration(cosmo, key)(mass * u.Msun, z) > 0


def test_power_laws_need_no_power_spectrum():
    plain = astropy.cosmology.FlatLambdaCDM(73, 0.3)
    c = Concentration(plain, "maccio08")
    assert c(1e12 * Msun_h) == pytest.approx(10**0.83)
    assert len(c.references) == 1
    assert Concentration(plain, "dutton14", mdef="500c")(1e12 * Msun_h) < 10**0.905
    with pytest.raises(InputError, match="This needs ns"):
        Concentration(plain)(1e12 * Msun_h)


def test_contradictory_options_are_refused():
    with pytest.raises(InputError, match="means variable='nu'"):
        Concentration(PLANCK, "klypin16_nu", variable="mass")
    with pytest.raises(InputError, match="no fit in peak height"):
        Concentration(PLANCK, "klypin16_nu", simulation="bolshoi")
    with pytest.raises(InputError, match="Did you mean 'relaxed'"):
        Concentration(PLANCK, sample="relax")


def test_bullock01_warns_of_haloes_that_never_collapse_before_a_recollapse():
    closed = PLANCK.clone(Om0=1.5, Ode0=0)
    with pytest.warns(CalibrationWarning, match="never collapse"):
        Concentration(closed, "bullock01")(1e19 * u.Msun)
