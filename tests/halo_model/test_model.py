"""The halo model, against two peers, direct integration and its own limits."""

import pickle
import warnings

import astropy.units as u
import numpy as np
import pytest
from scipy import integrate

from phantom_astro.cosmology import Cosmology
from phantom_astro.exceptions import (
    CalibrationWarning,
    InputError,
    MassDefinitionError,
    UnitError,
    UnknownNameError,
)
from phantom_astro.halo import Halo
from phantom_astro.halo_model import HaloModel
from phantom_astro.linear import PowerSpectrum
from phantom_astro.profiles import Profile, ProfileParameter
from phantom_astro.relations import Concentration, HaloBias, MassFunction
from phantom_astro.units import Mpc_h, Msun_h
from tests.halo.cases import CORES, KEYS, NEEDED
from tests.support import assert_agrees, data_path, oracle

CDM = Cosmology(H0=70, Om0=0.3, Ob0=0.05, sigma8=0.8, ns=0.96)
WARM, FUZZY = CDM.clone(m_wdm=1 * u.keV), CDM.clone(m22=1)
MIXED = CDM.clone(m_wdm=1 * u.keV, f_wdm=0.5)
SMOOTH = PowerSpectrum(CDM, "eh98")
TERMS = ("two_halo", "one_halo", "total")
H = 0.7

extrapolates = pytest.mark.filterwarnings("ignore::phantom_astro.exceptions.CalibrationWarning")


def classic(**changes):
    """Sheth-Tormen haloes with Duffy's concentrations, at 200m."""
    parts = {
        "mass_function": MassFunction(SMOOTH, "st", delta_c=1.686),
        "bias": HaloBias(SMOOTH, "st", delta_c=1.686),
        "concentration": "duffy08",
        "mass_range": [1e6, 1e17] * Msun_h,
    }
    return HaloModel(SMOOTH, allow_fof=True, **parts | changes)


@extrapolates
@pytest.mark.parametrize("z", [0.0, 1.5])
def test_against_pyhalomodel(z):
    peer = oracle("pyhalomodel.pyhalomodel")
    k, mass = np.geomspace(1e-3, 100, 21), np.geomspace(1e6, 1e17, 2049)
    model = peer.model(z, 0.3, name="Sheth & Tormen (1999)", Dv=200.0, dc=1.686)
    c = peer.concentration(mass, z, method="Duffy et al. (2008)", halo_definition="M200")
    matter = peer.matter_profile(k, mass, model.virial_radius(mass), c, 0.3)
    linear, sigma = SMOOTH(k / Mpc_h, z).value * H**3, SMOOTH.sigma(mass * Msun_h, z)
    spectra = model.power_spectrum(k, linear, mass, sigma, {"m": matter})
    for term, expected in zip(TERMS, spectra, strict=True):
        ours = classic()(k / Mpc_h, z, term=term)
        # The target is 1e-3; the peer's trapezoid rule is good to about 1e-4.
        expected = expected["m-m"] / H**3 * u.Mpc**3
        assert_agrees(ours, expected, 3e-4, what="Halo-model P(k)", source="pyhalomodel")


@extrapolates
@pytest.mark.parametrize("z", [0.0, 1.0])
def test_against_pyccl(z):
    ccl = oracle("pyccl")
    peer = ccl.Cosmology(
        Omega_c=0.25,
        Omega_b=0.05,
        h=H,
        sigma8=0.8,
        n_s=0.96,
        Omega_g=0,
        Neff=0,
        transfer_function="eisenstein_hu",
        matter_power_spectrum="linear",
    )
    haloes, k = ccl.halos, np.geomspace(1e-3, 30, 15)
    calculator = haloes.HMCalculator(
        mass_function="Tinker08",
        halo_bias="Tinker10",
        mass_def="200m",
        nM=512,
        log10M_min=6,
        log10M_max=16.5,
    )
    profile = haloes.HaloProfileNFW(mass_def="200m", concentration="Duffy08")
    expected = haloes.halomod_power_spectrum(peer, calculator, k, 1 / (1 + z), profile)
    ours = HaloModel(CDM, concentration="duffy08", mass_range=[1e6, 10**16.5] * u.Msun)
    # The target. pyccl has its own spectrum and sigma, and interpolates the wiggles to 4e-4.
    assert_agrees(
        ours(k / u.Mpc, z), expected * u.Mpc**3, 1e-3, what="Halo-model P(k)", source="pyccl"
    )


def test_lies_below_simulations_as_documented():
    peer = oracle("pyccl").Cosmology(
        Omega_c=0.25, Omega_b=0.05, h=H, sigma8=0.8, n_s=0.96, transfer_function="eisenstein_hu"
    )
    k = H * np.array([0.1, 0.3, 1, 10])
    ratio = HaloModel(CDM)(k / u.Mpc, 0.5).value / peer.nonlin_matter_power(k, 1 / 1.5)
    np.testing.assert_allclose(ratio, [1.02, 0.89, 0.75, 0.91], atol=0.01)  # Two decimals.


def brute_force(model, k, z, lightest, **options):
    """Both terms from the public ingredients, by Simpson's rule in mass and in radius."""
    mass = np.geomspace(lightest, 3e16, 801) * u.Msun
    halo = Halo(mass, z, cosmo=model.cosmo, mdef="200m")
    r = np.geomspace(1e-8, 1, 1201)[:, None] * halo.radius
    shells = (r**3 * halo.profile(model.profile, **options).density(r)).value
    volume = mass / model.cosmo.matter_density(0)
    share = (model.mass_function.dndlnm(mass, z) * volume).to_value(u.one)
    bias = HaloBias(model.cosmo, **{"extrapolate": True} if model.cosmo is WARM else {})
    biased, ln_m = share * bias(mass, z), np.log(mass.value)
    one_halo, two_halo = [], []
    for each in k:
        wave = np.sinc((each * r * (1 + z)).to_value(u.one) / np.pi)
        window = integrate.simpson(shells * wave, axis=0) / integrate.simpson(shells, axis=0)
        one_halo.append(integrate.simpson(share * volume.to_value(u.Mpc**3) * window**2, x=ln_m))
        factor = 1 - integrate.simpson(biased * (1 - window), x=ln_m)
        two_halo.append(model.spectrum(each, z) * factor**2)
    return one_halo * u.Mpc**3, u.Quantity(two_halo)


@extrapolates
@pytest.mark.parametrize(
    ("cosmo", "profile", "lightest"),
    [(CDM, "einasto", 1e4), (CDM, "burkert", 1e4), (WARM, "nfw", 1e4), (FUZZY, None, 1e8)],
)
def test_against_direct_integration(cosmo, profile, lightest):
    model, k = HaloModel(cosmo, profile=profile), [0.1, 2, 20] / u.Mpc
    for term, expected in zip(
        ("one_halo", "two_halo"), brute_force(model, k, 0.5, lightest), strict=True
    ):
        # Simpson's rule is good to 1e-5 across the composite's kink.
        assert_agrees(
            model(k, 0.5, term=term), expected, 3e-5, what="Halo-model P(k)", source="quadrature"
        )


@extrapolates
def test_the_mass_integral_has_converged(monkeypatch):
    k = np.geomspace(1e-2, 1e3, 11) / u.Mpc
    coarse = [HaloModel(cosmo)(k, 3) for cosmo in (CDM, WARM)]
    # Follow all the ringing of the haloes' edges, and go to far lighter haloes.
    monkeypatch.setattr("phantom_astro.halo_model._population._NODES_PER_FOLD", 1000)
    monkeypatch.setattr("phantom_astro.halo_model._population._RESOLVED", 1e30)
    monkeypatch.setattr("phantom_astro.halo_model._population.MASS_RANGE", (1e-4, 1e17))
    for cosmo, power in zip((CDM, WARM), coarse, strict=True):
        assert u.allclose(power, HaloModel(cosmo)(k, 3), rtol=1e-4)


@extrapolates
def test_a_narrow_mass_range_keeps_its_ringing():
    mass, k = 1e14 * u.Msun, np.geomspace(1, 1e3, 13) / u.Mpc
    model = HaloModel(CDM, concentration=1, mass_range=[1, 1 + 1e-6] * mass)
    halo = Halo(mass, cosmo=CDM, mdef="200m", concentration=1)
    window = halo.profile().fourier_transform(k, halo.radius)
    number = 1e-6 * model.mass_function.dndlnm(mass)
    expected = number * (mass / CDM.matter_density(0) * window) ** 2
    # The phase changes by 5e-4 across the range.
    assert u.allclose(model(k, term="one_halo"), expected, rtol=3e-3)


@extrapolates
@pytest.mark.parametrize(
    "cosmo", [SMOOTH, PowerSpectrum(FUZZY, baseline="eh98")], ids=["CDM", "FDM"]
)
def test_the_correlation_function_transforms_back(cosmo):
    # Smoothing both sides with a Gaussian makes each integral converge quickly.
    model, width = HaloModel(cosmo), np.array([[0.03], [0.3], [3], [30]])
    r, k = np.geomspace(1e-4, 300, 601), np.geomspace(1e-4, 300, 241)
    gaussian = np.exp(-0.5 * (r / width) ** 2) / (2 * np.pi * width**2) ** 1.5
    for term in TERMS[:2]:
        real = 4 * np.pi * r**3 * gaussian * model.correlation(r * u.Mpc, 1, term=term)
        power = model(k / u.Mpc, 1, term=term).value
        fourier = k**3 * power * np.exp(-0.5 * (k * width) ** 2) / (2 * np.pi**2)
        ours, expected = (
            integrate.simpson(real, x=np.log(r)),
            integrate.simpson(fourier, x=np.log(k)),
        )
        # Simpson's rule is the limit.
        assert_agrees(ours, expected, 2e-5, what="Halo-model xi(r)", source="quadrature")


def test_large_scales_are_linear():
    model, r = HaloModel(CDM), [60, 100, 150] * u.Mpc
    linear = model.spectrum.correlation(r, 0.5)
    # Haloes of a few Mpc smooth xi by parts in a thousand.
    np.testing.assert_allclose(model.correlation(r, 0.5), linear, rtol=3e-3)
    bias = HaloBias(CDM)(1e14 * u.Msun, 0.5)
    ours = model.halo_matter_correlation(r, 1e14 * u.Msun, 0.5)
    np.testing.assert_allclose(ours, bias * linear, rtol=3e-3)


@extrapolates
@pytest.mark.parametrize("cosmo", [CDM, FUZZY], ids=["CDM", "FDM"])
def test_the_halo_matter_one_halo_term_holds_the_halo(cosmo):
    model, mass, z = HaloModel(cosmo), 1e13 * u.Msun, 1.0
    edge = Halo(mass, z, cosmo=cosmo, mdef="200m").radius.to(u.Mpc) * (1 + z)
    r = np.geomspace(1e-4 * u.Mpc, edge * (1 - 1e-12), 801)
    xi = model.halo_matter_correlation(r, mass, z, term="one_halo")
    volume = integrate.simpson(4 * np.pi * r.value**3 * xi, x=np.log(r.value)) * u.Mpc**3
    # The innermost 0.1 kpc is left out: 1e-6 of an NFW halo, and 1e-4 with a soliton.
    assert u.isclose(volume * cosmo.matter_density(0), mass, rtol=2e-4)
    assert model.halo_matter_correlation(1.001 * edge, mass, z, term="one_halo") == 0


@extrapolates
def test_the_halo_matter_two_halo_term():
    model, mass = HaloModel(CDM), 1e14 * u.Msun
    r, k = np.geomspace(1e-3, 10, 201), np.geomspace(1e-4, 10, 201)
    xi = model.halo_matter_correlation(r * u.Mpc, mass, term="two_halo")
    ours = integrate.simpson(np.sqrt(2 / np.pi) * r**3 * xi * np.exp(-(r**2) / 2), x=np.log(r))
    power = np.sqrt(model(k / u.Mpc, term="two_halo") * model.spectrum(k / u.Mpc)).value
    smoothed = integrate.simpson(k**3 * power * np.exp(-(k**2) / 2), x=np.log(k)) / (2 * np.pi**2)
    assert ours == pytest.approx(HaloBias(CDM)(mass) * smoothed, rel=1e-4)


@extrapolates
def test_warm_and_fuzzy_dark_matter_change_only_small_scales():
    k = [0.05, 0.5, 100] / u.Mpc
    cold = HaloModel(CDM)(k)
    warm, mixed, fuzzy = (HaloModel(cosmo)(k) / cold for cosmo in (WARM, MIXED, FUZZY))
    for ratio in (warm, mixed, fuzzy):
        assert u.allclose(ratio[:2], 1, rtol=5e-3)
        assert ratio[2] < 0.95
    assert warm[2] < mixed[2]
    # Solitons are denser than the cusps that they replace.
    k = 3e3 / u.Mpc
    assert HaloModel(FUZZY)(k) > 2 * HaloModel(FUZZY, profile="nfw")(k)


@pytest.mark.parametrize("cosmo", [CDM, WARM, FUZZY, MIXED], ids=lambda cosmo: cosmo.scenario)
@extrapolates
def test_contract(cosmo):
    model, z = HaloModel(cosmo), np.array([1, 0, 1])
    for call, unit in [
        (model, 1 / u.Mpc),
        (model.correlation, u.Mpc),
        (lambda r, *z, **term: model.halo_matter_correlation(r, 1e14 * u.Msun, *z, **term), u.Mpc),
    ]:
        x = np.array([[0.1], [1]]) * unit
        grid = call(x, z)
        assert grid.shape == (2, 3)
        one = call(1 / H / Mpc_h if call is model else H * Mpc_h, 1)
        assert (one.isscalar and one.unit == u.Mpc**3) if call is model else type(one) is float
        assert u.isclose(one, grid[1, 2], rtol=1e-12)
        parts = call(x, term="one_halo") + call(x, term="two_halo")
        assert u.allclose(parts, grid[:, 1:2], rtol=1e-9)
        assert call([] * unit).shape == (0,)
    assert pickle.loads(pickle.dumps(model)) == model != HaloModel(cosmo, concentration=5)
    assert cosmo.scenario in repr(model)
    assert set(model.bias.references) < set(model.references)


def assert_is_a_halo_model(model, z=0.0, most=10):
    k = [1e-4, 1, 30] / u.Mpc
    assert u.isclose(model(k[0], z, term="two_halo"), model.spectrum(k[0], z), rtol=1e-6)
    ratio = model(k, z, term="one_halo") / HaloModel(model.cosmo)(k, z, term="one_halo")
    assert np.all((ratio > 0.03) & (ratio < most))


@extrapolates
@pytest.mark.parametrize("key", [key for key in KEYS if key not in CORES])
def test_every_profile(key):
    # A Sersic sphere is a galaxy's profile, far more compact than any halo's.
    most = 100 if key == "sersic" else 10
    assert_is_a_halo_model(HaloModel(CDM, profile=key, **NEEDED.get(key, {})), most=most)


class OnlyADensity(Profile):
    rho_s = ProfileParameter(u.Msun / u.kpc**3)
    r_s = ProfileParameter(u.kpc)

    def density(self, r):
        return self.rho_s / (r / self.r_s * (1 + r / self.r_s) ** 2)


@extrapolates
def test_a_users_profile_equals_the_closed_form():
    k = [0.1, 10, 1000] / u.Mpc
    # The numerical transform is good to 1e-6.
    assert u.allclose(HaloModel(CDM, profile=OnlyADensity)(k), HaloModel(CDM)(k), rtol=1e-6)


def built_in(family):
    return [
        (family, key)
        for key, model in family.models.items()
        if model.formula.__module__.startswith("phantom_astro.") and key != "diemer20"
    ]


@extrapolates
@pytest.mark.parametrize(
    ("family", "key"), built_in(MassFunction) + built_in(HaloBias) + built_in(Concentration)
)
def test_every_relation(family, key):
    model = family.models[key]
    cosmo = {"WDM": WARM, "FDM": FUZZY}.get(model.scenario, CDM)
    name = {MassFunction: "mass_function", HaloBias: "bias", Concentration: "concentration"}[family]
    z = model.ranges.get("z", (0.0,))[0]
    assert_is_a_halo_model(HaloModel(cosmo, allow_fof=True, **{name: key}), z)


def test_ordinary_use_is_quiet_and_extrapolation_warns_once():
    model = HaloModel(CDM)
    assert np.all(model(np.geomspace(1e-3, 10, 5) / u.Mpc, [[0], [1]]) > 0)
    with pytest.warns(CalibrationWarning, match="tinker08") as caught:
        model(1e4 / u.Mpc, [4, 5, 6])
    assert len(caught) == 1
    assert str(caught[0].message).count("tinker08' is calibrated for 0 <= z") == 1


def test_a_short_table_warns():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = PowerSpectrum.from_file(data_path("class/explanatory00_pk.dat"), CDM)
    with pytest.warns(CalibrationWarning, match="covers k"):
        HaloModel(table)(50 / u.Mpc)


def test_the_mass_definition_is_shared():
    assert HaloModel(CDM).mdef == "200m"
    assert HaloModel(CDM, mass_function="comparat17").bias.mdef == "vir"
    assert HaloModel(CDM, bias=HaloBias(CDM, mdef="500c")).concentration.mdef == "500c"
    assert classic().mdef == "200m"


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"mass_function": "st"}, MassDefinitionError, "allow_fof=True"),
        ({"bias": HaloBias(CDM, "st")}, MassDefinitionError, "allow_fof=True"),
        ({"mass_function": "diemer20"}, MassDefinitionError, "diemer20"),
        ({"allow_fof": "no"}, InputError, "True or False"),
        ({"mdef": "fof"}, MassDefinitionError, "no radius"),
        ({"mdef": "vir", "bias": HaloBias(CDM)}, MassDefinitionError, "same mdef"),
        ({"bias": HaloBias(CDM.clone(sigma8=0.9))}, InputError, "one cosmology"),
        ({"bias": MassFunction(CDM)}, InputError, "HaloBias"),
        ({"concentration": [4, 5]}, InputError, "single value"),
        ({"profile": "soliton"}, InputError, "only a halo's core"),
        ({"profile": "einasto", "alpha": [0.1, 0.2]}, InputError, "single value"),
        ({"massfunction": "st"}, InputError, "no option 'massfunction'"),
        ({"mass_range": [1e15, 1e10] * u.Msun}, InputError, "two rising masses"),
        ({"mass_range": (1e10, 1e15)}, UnitError, "needs a unit"),
    ],
)
def test_bad_ingredients(arguments, error, message):
    with pytest.raises(error, match=message):
        HaloModel(CDM, **arguments)


def test_bad_arguments():
    model = HaloModel(CDM)
    with pytest.raises(UnitError, match="k needs a unit"):
        model(1.0)
    with pytest.raises(InputError, match=r"k = 1e\+06.*beyond"):
        model(1e6 / u.Mpc)
    with pytest.raises(InputError, match=r"r = 1e-06.*beyond"):
        model.correlation(1 * u.pc)
    with pytest.raises(UnknownNameError, match="one_halo"):
        model(1 / u.Mpc, term="1h")
    with pytest.raises(InputError, match="do not broadcast"):
        model.halo_matter_correlation([1, 2] * u.Mpc, [1e12, 1e13, 1e14] * u.Msun)
    with pytest.raises(InputError, match=r"Pass age.*mass_range"):
        HaloModel(CDM, profile="sidm", cross_section=1 * u.cm**2 / u.g)(1 / u.Mpc, 1)
    with pytest.raises(InputError, match="no haloes"):
        HaloModel(FUZZY, mass_range=[1e3, 1e6] * u.Msun)(1 / u.Mpc)
