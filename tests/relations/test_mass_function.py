import warnings

import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import quad

from phantom_astro import CalibrationWarning, Cosmology, InputError, MassFunction, PowerSpectrum
from phantom_astro.units import Mpc_h, Msun_h
from tests.support import assert_agrees, colossus_cosmology, data_path, oracle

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

MASSES = np.logspace(9, 15, 7)
OVERDENSITIES = ["200m", "350m", "vir", "200c", "300c"]
FOF = "press74 sheth99 jenkins01 reed03 warren06 reed07 crocce10 bhattacharya11 courtin11 angulo12"
# colossus's key, the definitions, and options that both packages spell alike.
SHARED = [
    *((key, ["fof"], {}) for key in FOF.split()),
    ("tinker08", ["200m", "350m", "800m", "1000m", "3200m"], {}),
    ("watson13", ["fof", *OVERDENSITIES, "500c"], {}),
    *(("despali16", [*OVERDENSITIES, "500c"], {"ellipsoidal": flag}) for flag in (False, True)),
    *(("bocquet16", ["200m", "200c", "500c"], {"hydro": flag}) for flag in (False, True)),
    ("diemer20", ["sp-apr-mn", "sp-apr-p50", "sp-apr-p75", "sp-apr-p90"], {}),
    *(
        (key, ["vir"], {})
        for key in ["rodriguezpuebla16", "comparat17", "seppi20", "yung24", "yung25"]
    ),
    ("fernandezgarcia26", ["200m", "vir"], {}),
    *(("fiorilli26", OVERDENSITIES, {"include_unbound": flag}) for flag in (False, True)),
]


def per_h3(density, cosmo):
    return density.to_value(u.Mpc**-3) / cosmo.h**3


def colossus_dndlnm(mass, z, key, mdef, **options):
    peer = oracle("colossus.lss.mass_function")
    return quietly(peer.massFunction, mass, z, q_out="dndlnM", mdef=mdef, model=key, **options)


def test_every_model_of_colossus_is_compared():
    assert {key for key, *_ in SHARED} == set(oracle("colossus.lss.mass_function").models)
    assert len(built_in(MassFunction)) == 27


@pytest.mark.parametrize("cosmo", COSMOLOGIES.values(), ids=COSMOLOGIES)
@pytest.mark.parametrize(("key", "mdefs", "options"), SHARED, ids=[row[0] for row in SHARED])
def test_against_colossus(key, mdefs, options, cosmo):
    converged_colossus(cosmo)
    # colossus lets the threshold of despali16 evolve only if the universe is flat.
    threshold = {"delta_c": 1.68647} if key == "despali16" and not cosmo.is_flat else {}
    redshifts = (
        (6, 10, 15) if "yung" in key else (0, 0.5, 2, 7) if key == "watson13" else (0, 0.5, 2)
    )
    for mdef in mdefs:
        ours = MassFunction(cosmo, key, mdef=mdef, **options, **threshold)
        for z in redshifts:
            mass = MASSES / (1 + z) ** 3
            # 3e-7 in sigma grows to 1e-5 in the tail; colossus's Simpson rule for seppi20 has 3e-5.
            assert_agrees(
                per_h3(ours.dndlnm(mass * Msun_h, z), cosmo),
                colossus_dndlnm(mass, z, key, mdef, **options),
                1e-4,
                what=f"mass function {ours.model}",
                source="colossus",
            )


@pytest.mark.parametrize("cosmo", COSMOLOGIES.values(), ids=COSMOLOGIES)
@pytest.mark.parametrize(("mdef", "z"), [("vir", 0), ("vir", 0.5), ("200c", 2), ("500c", 0.5)])
def test_tinker08_differs_from_colossus_only_by_its_rounded_overdensity(cosmo, mdef, z):
    peer = converged_colossus(cosmo)
    delta = oracle("colossus.halo.mass_so").densityThreshold(z, mdef) / peer.rho_m(z)
    mass = MASSES / (1 + z) ** 3
    low, ours, high, rounded = (
        per_h3(MassFunction(cosmo, mdef=name).dndlnm(mass * Msun_h, z), cosmo)
        for name in (f"{int(delta)}m", mdef, f"{int(delta) + 1}m", f"{round(delta)}m")
    )
    np.testing.assert_allclose(rounded, colossus_dndlnm(mass, z, "tinker08", mdef), rtol=1e-4)
    # The curvature over one unit of overdensity is of order 1e-5.
    np.testing.assert_allclose(ours, low + (high - low) * (delta % 1), rtol=2e-5)


@pytest.mark.parametrize("unbound", [False, True])
def test_every_row_of_fiorilli26(unbound):
    converged_colossus(PLANCK)
    for delta in (150, 500, 650, 800, 1000, 1200):
        ours = MassFunction(PLANCK, "fiorilli26", mdef=f"{delta}m", include_unbound=unbound)
        expected = colossus_dndlnm(MASSES, 0.0, "fiorilli26", f"{delta}m", include_unbound=unbound)
        np.testing.assert_allclose(per_h3(ours.dndlnm(MASSES * Msun_h), PLANCK), expected, 1e-4)


def test_against_unmodified_colossus_with_its_interpolation_off():
    peer = colossus_cosmology(PLANCK, interpolation=False)
    peer.accuracy_sigma = 1e-6
    mass = np.array([1e10, 1e13, 1e15])
    function = oracle("colossus.lss.mass_function").massFunction
    expected = quietly(function, mass, 0.5, mdef="200m", model="tinker08")
    # colossus cuts its integral for sigma where the integrand is 1e-6 of its peak.
    np.testing.assert_allclose(
        MassFunction(PLANCK).multiplicity(mass * Msun_h, 0.5), expected, 1e-4
    )


@pytest.mark.parametrize("key", ["tinker08", "fernandezgarcia26"])
def test_against_colossus_with_its_default_tables(key):
    colossus_cosmology(PLANCK, interpolation=True)
    function = oracle("colossus.lss.mass_function").massFunction
    # Without M, colossus inverts its table of sigma, and this model's derivative is 15% off.
    extra = {"M": MASSES} if key == "fernandezgarcia26" else {}
    expected = quietly(function, MASSES, 0.0, q_out="dndlnM", mdef="200m", model=key, **extra)
    ours = per_h3(MassFunction(PLANCK, key, mdef="200m").dndlnm(MASSES * Msun_h), PLANCK)
    np.testing.assert_allclose(ours, expected, 3e-3)  # the manual's figure


@pytest.mark.parametrize("z", [0.0, 1.0])
def test_joint_distribution_of_seppi20(z):
    converged_colossus(PLANCK)
    mass = np.array([5e13, 3e14, 1e15]) * Msun_h
    sigma = PowerSpectrum(PLANCK).sigma(mass, z)
    grid = np.logspace(-3.5, -0.3, 50)

    def theirs(**summed):
        return oracle("colossus.lss.mass_function").modelSeppi20(sigma, z, {}, **summed)

    def ours(**given):
        return MassFunction(PLANCK, "seppi20", **given).multiplicity(mass, z)

    joint = theirs(int_over_xoff=False, int_over_spin=False)
    np.testing.assert_allclose(ours(xoff=grid[35], spin=grid[30]), joint[:, 35, 30], rtol=1e-5)
    # Simpson's rule on 50 points.
    np.testing.assert_allclose(ours(xoff=grid[35]), theirs(int_over_xoff=False)[:, 35], rtol=1e-3)
    np.testing.assert_allclose(ours(spin=grid[30]), theirs(int_over_spin=False)[:, 30], rtol=1e-3)
    np.testing.assert_array_equal(ours(), MassFunction(PLANCK, "seppi20m").multiplicity(mass, z))


@pytest.mark.parametrize(
    ("key", "options", "z", "expected"),
    [
        ("seppi20m", {"delta_c": 1.68647 * 0.3111**0.0055}, 0, [0.013177, 0.23873]),
        ("yung25", {}, 10, [0.012805, 0.24267]),
        ("yung25", {"variant": "paper"}, 10, [0.012691, 0.23427]),
    ],
)
def test_check_values_at_given_sigma(key, options, z, expected):
    mass = PowerSpectrum(PLANCK).mass_of_peak_height(1.68647 / np.array([0.5, 1.0]), z)
    # The values have five digits.
    ours = MassFunction(PLANCK, key, **options).multiplicity(mass, z)
    np.testing.assert_allclose(ours, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("cosmo", "key", "options", "expected"),
    [
        (PLANCK, "st", {}, [1.807, 0.2323, 0.03028]),
        (WARM, "schneider12", {}, [1.240, 0.2184, 0.02998]),
        (WARM, "schneider12", {"variance": "cdm"}, [1.295, 0.2236, 0.03016]),
        (WARM, "lovell14", {}, [0.9584, 0.2133, 0.03001]),
        (FUZZY, "schive16", {}, [4.859e-3, 0.04583, 0.02522]),
        (FUZZY, "du17", {}, [0.4103, 0.1342, 0.02961]),
    ],
)
def test_check_values(cosmo, key, options, expected):
    ours = MassFunction(PowerSpectrum(cosmo, "eh98"), key, **options)
    # Four digits, from integrals good to 1e-3.
    assert_agrees(
        per_h3(ours.dndlnm([1e9, 1e10, 1e11] * Msun_h), cosmo),
        expected,
        1e-3,
        what=f"mass function {key}",
        source="its formula, worked out apart",
    )


def hmf_settings(cosmo):
    """hmf's arguments for our cosmology at z = 0, on a fine grid."""
    flat = oracle("astropy.cosmology").FlatLambdaCDM(
        cosmo.H0, cosmo.Om0, Ob0=cosmo.Ob0, Tcmb0=2.7255
    )
    return {
        **{"cosmo_model": flat, "sigma_8": cosmo.sigma8, "n": cosmo.ns, "delta_c": 1.68647},
        **{"transfer_model": "EH_BAO", "lnk_min": -12, "lnk_max": 10, "dlnk": 0.005},
        **{"Mmin": 9, "Mmax": 15.1, "dlog10m": 1, "disable_mass_conversion": True},
    }


@pytest.mark.parametrize(
    ("key", "name"),
    [("ps", "PS"), ("st", "SMT"), ("jenkins01", "Jenkins"), ("warren06", "Warren")],
)
def test_against_hmf(key, name):
    peer = quietly(oracle("hmf").MassFunction, hmf_model=name, **hmf_settings(PLANCK))
    ours = MassFunction(PLANCK, key).dndlnm(peer.m * Msun_h)
    expected = quietly(getattr, peer, "dndlnm")
    assert_agrees(per_h3(ours, PLANCK), expected, 1e-3, what="mass function, CDM", source="hmf")


@pytest.mark.parametrize(
    ("key", "options", "name", "suppressed"),
    [
        ("schneider12", {}, "Schneider12", True),
        ("schneider12", {"variance": "cdm"}, "Schneider12_vCDM", False),
        ("lovell14", {}, "Lovell14", False),
    ],
)
def test_warm_against_hmf(key, options, name, suppressed):
    wdm, settings = oracle("hmf.alternatives.wdm"), hmf_settings(PLANCK)

    def expected():
        warm = wdm.MassFunctionWDM(wdm_mass=3.0, hmf_model="SMT", **settings)
        base = warm if suppressed else oracle("hmf").MassFunction(hmf_model="SMT", **settings)
        return base.m, getattr(wdm, name)(base.m, base.dndlnm, warm.wdm).dndm_alter()

    mass, theirs = quietly(expected)
    ours = MassFunction(WARM, key, **options).dndlnm(mass * Msun_h)
    assert_agrees(per_h3(ours, WARM), theirs, 1e-3, what="mass function, WDM", source="hmf")


def test_tinker08_against_the_aemulus_counts():
    table = np.loadtxt(data_path("aemulus_hmf/test_box_cosmologies.txt"))
    omega_b, omega_c, w0, ns, _, H0, _, sigma8 = table[2]
    h2 = (H0 / 100) ** 2
    cosmo = Cosmology(
        H0=H0, Om0=(omega_b + omega_c) / h2, Ob0=omega_b / h2, sigma8=sigma8, ns=ns, w0=w0
    )
    low, high, counts, _ = np.loadtxt(data_path("aemulus_hmf/TestBox002_Z9.txt")).T
    hmf = MassFunction(cosmo, "tinker08", mdef="200m")
    density = hmf.n_above(10**low * Msun_h) - hmf.n_above(10**high * Msun_h)
    ours, below = per_h3(density, cosmo) * 1050**3, high < 15
    assert below.sum() == 10
    # Tinker et al. claim 5%.
    assert_agrees(
        ours[below], counts[below], 0.06, what="halo counts, tinker08", source="Aemulus N-body"
    )


def test_the_differential_forms_agree():
    hmf, mass = MassFunction(PLANCK), MASSES * u.Msun
    dndlnm = hmf.dndlnm(mass, 0.3)
    assert u.allclose(hmf.dndm(mass, 0.3), dndlnm / mass, rtol=1e-13)
    assert u.allclose(hmf.dndlog10m(mass, 0.3), dndlnm * np.log(10), rtol=1e-13)
    rho = PLANCK.Om0 * PLANCK.critical_density0
    slope = PowerSpectrum(PLANCK).dlnsigma_dlnm(mass)
    assert u.allclose(-hmf.multiplicity(mass, 0.3) * rho / mass * slope, dndlnm, rtol=1e-9)


@pytest.mark.parametrize(
    ("cosmo", "key", "mass", "z"),
    [
        (PLANCK, "tinker08", 1e-3, 0),
        (PLANCK, "tinker08", 1e16, 0),
        (PLANCK, "yung25", 1e11, 12),
        (WARM, "schneider12", 1e6, 1),
        (FUZZY, "du17", 2e8, 0),
    ],
)
def test_cumulative_counts_against_adaptive_quadrature(cosmo, key, mass, z):
    hmf = MassFunction(cosmo, key)
    # The barrier of du17 steps at its Jeans mass.
    step = np.log(3.41458e8 / cosmo.h)
    expected = quad(
        lambda ln_m: hmf._evaluate(np.exp(ln_m), z),
        *np.log([mass, 1e18]),
        points=[step] if key == "du17" else None,
        epsabs=0,
        epsrel=1e-6,
        limit=400,
    )[0]
    ours = hmf.n_above(mass * u.Msun, z).to_value(u.Mpc**-3)
    # The oracle's own tolerance, with room for the knots of the spline of sigma.
    assert_agrees(ours, expected, 3e-6, what="cumulative halo counts", source="adaptive quadrature")


def test_cumulative_counts_do_not_depend_on_the_grid():
    hmf, rng = MassFunction(PLANCK), np.random.default_rng(1)
    mass, z = 10 ** rng.uniform(8, 16, 700) * u.Msun, rng.uniform(0, 2, 700)
    together, at_one_z = hmf.n_above(mass, z), hmf.n_above(mass, z[3])
    for i in (3, 600, 699):
        assert u.isclose(together[i], hmf.n_above(mass[i], z[i]), rtol=1e-12)
        assert u.isclose(at_one_z[i], hmf.n_above(mass[i], z[3]), rtol=1e-12)
    assert hmf.n_above(1e20 * u.Msun).value == 0


def test_counts_of_a_fit_that_never_falls_off_are_refused():
    with pytest.raises(InputError, match="breaks down"):
        MassFunction(PLANCK, "yung24").n_above(1e6 * u.Msun, 19 + 21)


def test_press_schechter_holds_the_mass_that_it_should():
    hmf, ps = MassFunction(WARM, "ps", filter="sharp-k"), PowerSpectrum(WARM)
    ln_m = np.linspace(np.log(1e7), np.log(1e17), 4001)
    mass = np.exp(ln_m) * u.Msun
    fraction = np.trapezoid(hmf.dndlnm(mass) * mass, ln_m) / (WARM.Om0 * WARM.critical_density0)
    erfc = oracle("scipy.special").erfc
    expected = erfc(1.68647 / (np.sqrt(2) * ps.sigma(mass[0], filter="sharp-k")))
    assert fraction.to_value(u.one) == pytest.approx(expected, rel=1e-5)


def test_filter_options_and_threshold_reach_the_formula():
    mass, z = 1e10 * u.Msun, 1.0
    shape = {"beta": 3.7, "radius_factor": 3.5}
    hmf = MassFunction(WARM, "ps", filter="smooth-k", filter_options=shape, delta_c="evolving")
    nu = WARM.collapse_threshold(z) / PowerSpectrum(WARM).sigma(mass, z, filter="smooth-k", **shape)
    assert hmf.multiplicity(mass, z) == pytest.approx(
        np.sqrt(2 / np.pi) * nu * np.exp(-(nu**2) / 2)
    )


def test_only_excursion_set_formulas_take_another_filter_quietly(recwarn):
    MassFunction(WARM, "st", filter="smooth-k", a=1).dndlnm(1e9 * Msun_h)
    assert not recwarn
    with pytest.warns(CalibrationWarning, match="calibrated with the top-hat"):
        MassFunction(PLANCK, filter="sharp-k").dndlnm(1e12 * Msun_h)


def test_a_short_table_warns_for_small_haloes_only(recwarn):
    k = np.logspace(-4, 1.5, 600) / Mpc_h
    hmf = MassFunction(PowerSpectrum.from_arrays(k, PowerSpectrum(PLANCK)(k), PLANCK), "st")
    assert u.isclose(
        hmf.n_above(1e14 * Msun_h), MassFunction(PLANCK, "st").n_above(1e14 * Msun_h), rtol=1e-3
    )
    assert not recwarn
    with pytest.warns(CalibrationWarning, match="table|arrays"):
        hmf.dndlnm(1e7 * Msun_h)


def test_watson13_warns_where_its_evolving_fit_fails():
    mass = [1e12, 1e14] * Msun_h
    simulated = MassFunction(PLANCK.clone(Om0=0.27), "watson13", mdef="178m")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # In the simulations' own cosmology the fit joins the one for z = 0, to their 10%.
        assert u.allclose(simulated.dndlnm(mass[1], 1e-9), simulated.dndlnm(mass[1]), rtol=0.1)
        MassFunction(PLANCK, "watson13", mdef="200m").dndlnm(mass / [0.1, 1e3], [0, 7])
    planck = MassFunction(PLANCK, "watson13", mdef="178m")
    with pytest.warns(CalibrationWarning, match="only for flat LCDM with Om0 = 0.27"):
        assert np.all(planck.dndlnm(mass, 1e-9) > 1.3 * planck.dndlnm(mass))


def test_bocquet16_warns_where_its_mass_ratio_fails():
    # With Om0 = 1 the ratio for 500c has a pole at z = 0.111.
    with pytest.warns(CalibrationWarning, match="extrapolated to Om0 = 1"):
        MassFunction(Cosmology.from_name("EdS"), "bocquet16", mdef="500c").dndlnm(1e14 * Msun_h)


@pytest.mark.parametrize("key", ["fernandezgarcia26", "fiorilli26", "reed07", "tinker08"])
def test_the_fuzzy_barrier_lowers_every_baseline_alike(key):
    mass = [1e11, 1e12] * Msun_h
    ratio, expected = (
        MassFunction(FUZZY, "du17", baseline=name).dndlnm(mass)
        / MassFunction(PLANCK, name).dndlnm(mass)
        for name in (key, "st")
    )
    # The barrier is up by 1% and 0.1%, and the baselines differ only in their slopes.
    assert u.allclose(ratio, expected, rtol=0.01)


@pytest.mark.parametrize("cosmo", COSMOLOGIES.values(), ids=COSMOLOGIES)
@pytest.mark.parametrize(
    ("key", "name", "mdef"),
    [
        ("tinker08", "Tinker08", "200m"),
        ("bocquet16", "Bocquet16", "200m"),
        ("despali16", "Despali16", "200c"),
        ("angulo12", "Angulo12", "fof"),
    ],
)
def test_against_ccl(key, name, mdef, cosmo):
    ccl = oracle("pyccl")
    peer = ccl.Cosmology(
        **{"Omega_c": cosmo.Odm0, "Omega_b": cosmo.Ob0, "Omega_k": cosmo.Ok0, "h": cosmo.h},
        **{"sigma8": cosmo.sigma8, "n_s": cosmo.ns, "w0": cosmo.w0, "wa": cosmo.wa},
        **{"Omega_g": 0, "Neff": 0, "transfer_function": "eisenstein_hu"},
    )
    mass = np.logspace(10, 14, 5)
    expected = ccl.halos.MassFunc.from_name(name)(mass_def=mdef)(peer, mass, 0.5)
    ours = MassFunction(cosmo, key, mdef=mdef).dndlog10m(mass * u.Msun, 1).to_value(u.Mpc**-3)
    # CCL's threshold for despali16 is another fit, 1e-4 apart, which the tail amplifies.
    assert_agrees(ours, expected, 1e-3, what="mass function, CDM", source="CCL")
