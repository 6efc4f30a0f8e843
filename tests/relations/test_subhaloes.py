"""Subhalo mass functions, against closed forms, adaptive quadrature and their own statistics."""

import pickle

import astropy.cosmology
import astropy.units as u
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from phantom_astro.cosmology import Cosmology
from phantom_astro.exceptions import CalibrationWarning, InputError, UnitError, UnknownNameError
from phantom_astro.linear import PowerSpectrum
from phantom_astro.relations import SubhaloMassFunction
from phantom_astro.relations._subhaloes import SubhaloHost
from phantom_astro.units import Msun_h
from tests.support import assert_agrees, colossus_cosmology

CDM = Cosmology(H0=70, Om0=0.3, Ob0=0.05, sigma8=0.8, ns=0.96)
WARM, FUZZY = CDM.clone(m_wdm=2 * u.keV), CDM.clone(m22=1)
MIXED = CDM.clone(m_wdm=1 * u.keV, f_wdm=0.4)
HOST = 1e13 * u.Msun
KEYS = list(SubhaloMassFunction.models)


def count(psi, amplitude, slope, cut, power):
    """The integral of amplitude x^slope exp(-cut x^power) dln x from psi to 1."""
    s = slope / power

    def upper_gamma(x):
        return (special.gamma(s + 1) * special.gammaincc(s + 1, x) - x**s * np.exp(-x)) / s

    return amplitude * cut**-s / power * (upper_gamma(cut * psi**power) - upper_gamma(cut))


@pytest.mark.parametrize(
    ("key", "terms"),
    [
        ("jiang16_infall", [(0.22, -0.91, 6, 3)]),
        ("jiang16_infall_direct", [(0.13, -0.83, 5.67, 1.19), (1.33, -0.02, 5.67, 1.19)]),
        ("giocoli08", [(0.21 * 0.8**0.8, -0.8, 6.283 / 0.8**3, 3)]),
    ],
)
def test_counts_at_infall(key, terms):
    psi = np.array([1.1e-30, 1e-9, 1e-4, 1e-2, 0.2, 0.9])
    ours = SubhaloMassFunction(CDM, key).n_above(psi * HOST, HOST)
    expected = sum(count(psi, *term) for term in terms)
    # The quadrature is good to about 1e-10.
    assert_agrees(ours, expected, 1e-8, what="Subhalo counts", source="closed form")


def test_bound_fraction_has_its_check_values():
    host = SubhaloHost(np.array([1e12, 1e14]) / 0.7, 0.0, PowerSpectrum(CDM, transfer="eh98"))
    # The values have four digits and were made with delta_c = 1.686, not 1.68647.
    np.testing.assert_allclose(host.formation_redshift, [1.047, 0.618], atol=1e-3)
    np.testing.assert_allclose(host.dynamical_age, [3.700, 2.396], atol=2e-3)


@pytest.mark.parametrize("z", [0, 2])
def test_present_day_counts_from_colossus_ingredients(z):
    peer, mass = colossus_cosmology(CDM), 1e13

    def variance(mass):
        return peer.sigma(np.cbrt(3 * mass / (4 * np.pi * peer.rho_m(0) * 1e9)), 0.0) ** 2

    def per_dynamical_time(z):
        x = peer.Om(z) - 1
        tau = 1.628 / peer.h * ((18 * np.pi**2 + 82 * x - 39 * x**2) / 178) ** -0.5 / peer.Ez(z)
        return peer.hubbleTime(z) / (1 + z) / tau

    step = 1.1925 * np.sqrt(variance(mass / 2) - variance(mass))
    barrier = 1.68647 / peer.growthFactor(z) + step
    formed = optimize.brentq(lambda x: 1.68647 / peer.growthFactor(x) - barrier, z, 20)
    fraction = 0.325 * integrate.quad(per_dynamical_time, z, formed)[0] ** -0.6 - 0.075
    ours = SubhaloMassFunction(CDM).n_above(1e-4 * mass * Msun_h, mass * Msun_h, z)
    expected = count(1e-4, 0.280 * fraction, -0.86, 50, 4)
    # colossus's sigma is good to about 1e-4, and a difference of variances amplifies that.
    assert_agrees(ours, expected, 1e-3, what="Subhalo counts today", source="colossus")


def test_too_old_a_host_is_refused():
    host = SubhaloHost(1e9, 0.0, CDM)
    host.__dict__["dynamical_age"] = np.float64(12)
    with pytest.raises(InputError, match=r"M = 1e\+09 Msun is over 11.5"):
        SubhaloMassFunction.models["jiang16"].formula(0.1, host)


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("lovell20", [0.154301, 0.485294, 0.978584]),
        ("lovell20_field", [0.075272, 0.339320, 0.764181]),
        ("lovell14", [28**-0.99, 3.7**-0.99, 1.27**-0.99]),
        ("lovell14_simple", [0.044278, 0.406126, 0.883465]),
        ("schive16", [0.003213, 0.217638, 0.845220]),
    ],
)
def test_suppression(key, expected):
    if key == "schive16":
        cosmo, scale = CDM.clone(m22=8), 1.6e10 / 16 * u.Msun
    else:
        cosmo, scale = WARM, PowerSpectrum(WARM)._half_mode_mass * u.Msun
    m = [0.1, 1, 10] * scale
    ratio = SubhaloMassFunction(cosmo, suppression=key).dndlnm(m, HOST)
    ratio /= SubhaloMassFunction(CDM).dndlnm(m, HOST)
    np.testing.assert_allclose(ratio, expected, atol=1e-6)  # Six decimals.


def test_mixed_dark_matter():
    m = [1e-9, 1e8, 1e10] * u.Msun
    cold = SubhaloMassFunction(CDM).dndlnm(m, HOST)
    same_streaming = CDM.clone(m_wdm=0.4**-0.25 * u.keV)
    warm = SubhaloMassFunction(same_streaming).dndlnm(m, HOST) / cold
    mixed = SubhaloMassFunction(MIXED)
    ratio = mixed.dndlnm(m, HOST) / cold
    np.testing.assert_allclose(ratio, (0.6 + 0.4 * np.sqrt(warm)) ** 2, rtol=1e-10)
    assert ratio[0] == pytest.approx(0.36, rel=1e-4)
    assert any("Keeley" in reference for reference in mixed.references)


def test_the_cosmology_chooses_the_suppression():
    assert SubhaloMassFunction(CDM).suppression is None
    assert SubhaloMassFunction(FUZZY).suppression == "schive16"
    assert SubhaloMassFunction(WARM).suppression == "lovell20"
    assert SubhaloMassFunction(WARM, "giocoli08").suppression == "lovell20_field"
    with pytest.warns(CalibrationWarning, match=r"3 \* u.keV"):
        assumed = SubhaloMassFunction(CDM, suppression="lovell14").n_above(1e7 * u.Msun, HOST)
    stated = SubhaloMassFunction(CDM.clone(m_wdm=3 * u.keV), suppression="lovell14")
    assert assumed == stated.n_above(1e7 * u.Msun, HOST)
    for cosmo, key in [(WARM, "schive16"), (MIXED, "schive16"), (FUZZY, "lovell20")]:
        with pytest.raises(InputError):
            SubhaloMassFunction(cosmo, suppression=key)
    with pytest.raises(UnknownNameError, match="lovell20"):
        SubhaloMassFunction(WARM, suppression="lovel20")


def test_infall_models_need_no_spectrum():
    plain = astropy.cosmology.FlatLambdaCDM(70, 0.3)
    number = SubhaloMassFunction(plain, "jiang16_infall").n_above(1e-4 * HOST, HOST)
    assert number == pytest.approx(1054.770, abs=1e-3)
    with pytest.raises(InputError, match=r"needs (sigma8|ns)"):
        SubhaloMassFunction(plain).n_above(1e-4 * HOST, HOST)


@pytest.mark.parametrize("cosmo", [CDM, WARM, FUZZY, MIXED], ids=lambda cosmo: cosmo.scenario)
@pytest.mark.parametrize("key", KEYS)
class TestContract:
    def test_shapes_and_h(self, key, cosmo):
        model = SubhaloMassFunction(cosmo, key.upper())
        m, z = np.array([1e7, 1e9, 1e11])[:, None], np.array([0, 1])
        for method in (model.dndlnm, model.n_above, model.mass_fraction):
            grid = method(m * u.Msun, HOST, z)
            assert grid.shape == (3, 2)
            assert np.all(grid > 0)
            one = method(1e9 * 0.7 * Msun_h, HOST.to(u.kg), 1)
            assert type(one) is float
            assert one == pytest.approx(grid[1, 1], rel=1e-10)
            assert method([] * u.Msun, HOST).shape == (0,)
            assert method(1e9 * u.Msun, [] * u.Msun).shape == (0,)
            assert method(1.01 * HOST, HOST) == 0

    def test_integrals_match_simpson(self, key, cosmo):
        model = SubhaloMassFunction(cosmo, key)
        m = np.geomspace(1e5, HOST.value, 8001) * u.Msun
        density, ln_m = model.dndlnm(m, HOST, 0.5), np.log(m.value)
        # Simpson's rule with this step is good to 1e-9.
        expected = integrate.simpson(density, x=ln_m)
        assert model.n_above(m[0], HOST, 0.5) == pytest.approx(expected, rel=1e-8)
        expected = integrate.simpson(density * (m / HOST).value, x=ln_m)
        assert model.mass_fraction(m[0], HOST, 0.5) == pytest.approx(expected, rel=1e-8)

    def test_samples_follow_the_mass_function(self, key, cosmo):
        model, lightest = SubhaloMassFunction(cosmo, key), 3e8 * u.Msun
        mean = model.n_above(lightest, HOST)
        masses = model.sample(lightest, np.ones(100) * HOST, seed=3)["mass"]
        assert abs(len(masses) - 100 * mean) < 4 * np.sqrt(100 * mean)
        edges = np.geomspace(lightest, 0.1 * HOST, 12)
        expected = -100 * np.diff(model.n_above(edges, HOST), append=0)
        found = np.histogram(masses.value, np.append(edges.value, HOST.value))[0]
        assert stats.chi2.sf(np.sum((found - expected) ** 2 / expected), 12) > 1e-4

    def test_bad_input(self, key, cosmo):
        model = SubhaloMassFunction(cosmo, key)
        for method in (model.dndlnm, model.n_above, model.mass_fraction, model.sample):
            with pytest.raises(UnitError, match="m needs a unit"):
                method(1e8, HOST)
            with pytest.raises(InputError, match="m / M = 1e-40"):
                method(1e-40 * HOST, HOST)
            with pytest.raises(InputError, match="M must be finite"):
                method(1e8 * u.Msun, np.nan * HOST)
            with pytest.raises(InputError, match="do not broadcast"):
                method([1e8, 1e9] * u.Msun, HOST, [0, 1, 2])

    def test_pickles(self, key, cosmo):
        model = SubhaloMassFunction(cosmo, key)
        assert pickle.loads(pickle.dumps(model)) == model
        assert key in repr(model)
        assert len(model.references) >= 1 + (cosmo is not CDM)


def test_sampling_keeps_hosts_apart_and_is_poisson():
    model = SubhaloMassFunction(CDM, "jiang16_infall")
    hosts = np.tile([1e9, 1e12, 1e13], 1500) * u.Msun
    table = model.sample(1e10 * u.Msun, hosts, np.tile([0, 1, 2], 1500), seed=1)
    counts = np.bincount(table["host"], minlength=hosts.size).reshape(-1, 3)
    mean = count(np.array([1e-2, 1e-3]), 0.22, -0.91, 6, 3)
    assert not counts[:, 0].any()
    # Four standard errors of the mean and of the variance.
    assert np.all(abs(counts[:, 1:].mean(axis=0) - mean) < 4 * np.sqrt(mean / 1500))
    np.testing.assert_allclose(counts[:, 1:].var(axis=0), mean, rtol=4 * np.sqrt(2 / 1500))
    assert np.all(table["host_mass"] == hosts[table["host"]])
    assert np.all(table["z"] == table["host"] % 3)
    assert np.all((table["mass"] >= 1e10 * u.Msun) & (table["mass"] <= table["host_mass"]))
    assert np.all((np.diff(table["mass"]) <= 0) | (np.diff(table["host"]) > 0))
    psi = (table["mass"] / table["host_mass"]).value[table["z"] == 1]
    assert stats.kstest(count(psi, 0.22, -0.91, 6, 3) / mean[0], "uniform").pvalue > 1e-3


def test_one_seed_gives_one_table():
    model, m = SubhaloMassFunction(CDM), 1e9 * u.Msun
    first = model.sample(m, HOST)
    again = model.sample(m, HOST, seed=first.meta["seed"])
    assert np.array_equal(first["mass"], again["mass"])
    assert model.sample(m, HOST, seed=1)["mass"][0] != model.sample(m, HOST, seed=2)["mass"][0]


def test_sampling_limits():
    model = SubhaloMassFunction(CDM)
    assert len(model.sample(2 * HOST, HOST, seed=1)) == 0
    assert model.sample(HOST, [] * u.Msun, seed=1)["mass"].unit == u.Msun
    with pytest.raises(InputError, match="Raise m"):
        model.sample(1 * u.Msun, HOST)
    with pytest.raises(InputError, match="Flatten"):
        model.sample(1e10 * u.Msun, np.ones((2, 2)) * HOST)
    with pytest.raises(InputError, match="seed"):
        model.sample(1e10 * u.Msun, HOST, seed=-1)


def test_a_user_adds_models(monkeypatch):
    empty = type(SubhaloMassFunction.models)
    traits = SubhaloMassFunction.models._trait_defaults
    monkeypatch.setattr(SubhaloMassFunction, "models", empty("model", traits))
    monkeypatch.setattr(SubhaloMassFunction, "suppressions", empty("suppression"))

    @SubhaloMassFunction.register("mine", reference="none", ranges={"psi": (1e-4, 1)})
    def mine(psi, host, *, amplitude=0.01):
        return amplitude / psi

    @SubhaloMassFunction.register_suppression("half", reference="none", scenario="FDM")
    def half(m, m22):
        return m22 / 2

    model = SubhaloMassFunction(FUZZY, "mine", suppression="half", amplitude=0.02)
    assert model.n_above(1e-3 * HOST, HOST) == pytest.approx(9.99, rel=1e-10)
    with pytest.warns(CalibrationWarning, match="psi = 1e-05"):
        model.dndlnm(1e-5 * HOST, HOST)


def test_a_warm_suppression_takes_the_half_mode_mass_of_any_cut_off():
    cut = PowerSpectrum(CDM, "murgia17", alpha=0.05 * u.Mpc)
    with pytest.warns(CalibrationWarning, match="applied to another cut-off"):
        warm = SubhaloMassFunction(cut, suppression="lovell20").dndlnm(cut.half_mode_mass, HOST)
    cold = SubhaloMassFunction(CDM).dndlnm(cut.half_mode_mass, HOST)
    assert warm / cold == pytest.approx((1 + 4.2**2.5) ** -0.2, rel=1e-9)


@pytest.mark.parametrize("z", [30, 1e9, 1e300])
def test_subhaloes_never_outweigh_their_host(z):
    with pytest.raises(InputError, match="jiang16"):
        SubhaloMassFunction(CDM.clone(sigma8=0.7)).mass_fraction(HOST / 100, 100 * HOST, z)
