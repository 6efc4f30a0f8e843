"""Coefficients that the comparisons with other packages do not reach.

Each test says where its numbers come from. tests/manual/coefficients.py finds such gaps.
"""

import ast
import inspect
import re

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from phantom_astro import Concentration, HaloBias, MassFunction, PowerSpectrum, SubhaloMassFunction
from phantom_astro.relations._concentration_fits import dutton14_peak_height
from phantom_astro.units import Mpc_h, Msun_h
from tests.support import assert_agrees, oracle

from .cases import FUZZY, PLANCK, beyond_calibration, converged_colossus

pytestmark = beyond_calibration

REPEATED = "its formula, worked out apart"
MASSES = np.array([1e10, 2e12, 5e14])
# Table 1 of Duffy et al. 2008, for 200c, vir and 200m. The Einasto rows are PHANTOM's.
DUFFY = {
    ("nfw", "all", False): [(5.74, -0.097, 0), (7.96, -0.091, 0), (10.39, -0.089, 0)],
    ("nfw", "relaxed", False): [(6.67, -0.092, 0), (9.23, -0.089, 0), (12.00, -0.087, 0)],
    ("einasto", "all", False): [(6.48, -0.127, 0), (9.03, -0.122, 0), (11.84, -0.124, 0)],
    ("einasto", "relaxed", False): [(7.70, -0.127, 0), (10.79, -0.125, 0), (14.03, -0.116, 0)],
    ("einasto", "all", True): [
        (6.40, -0.108, -0.62),
        (8.82, -0.106, -0.87),
        (11.39, -0.107, -1.16),
    ],
    ("einasto", "relaxed", True): [
        (7.74, -0.123, -0.60),
        (10.77, -0.124, -0.87),
        (13.96, -0.119, -1.17),
    ],
}


@pytest.mark.parametrize(("profile", "sample", "evolving"), DUFFY)
def test_every_row_of_duffy08(profile, sample, evolving):
    options, z = {"profile": profile, "sample": sample, "evolving": evolving}, 1.5 * evolving
    for mdef, (A, B, C) in zip(
        ["200c", "vir", "200m"], DUFFY[tuple(options.values())], strict=True
    ):
        ours = Concentration(PLANCK, "duffy08", mdef=mdef, **options)(MASSES * Msun_h, z)
        expected = A * (MASSES / 2e12) ** B * (1 + z) ** C
        assert_agrees(ours, expected, 1e-12, what="concentration duffy08", source=REPEATED)


@pytest.mark.parametrize("sample", ["all", "relaxed"])
@pytest.mark.parametrize("evolving", [False, True])
def test_the_einasto_rows_of_duffy08_describe_the_same_haloes(sample, evolving):
    # At the pivot mass, the ratio of two definitions is nearly the same for either profile.
    nfw, einasto = (
        np.array(
            [
                Concentration(
                    PLANCK, "duffy08", mdef=mdef, profile=profile, sample=sample, evolving=evolving
                )(2e12 * Msun_h)
                for mdef in ("200c", "vir", "200m")
            ]
        )
        for profile in ("nfw", "einasto")
    )
    assert_allclose(einasto / einasto[0], nfw / nfw[0], 0.02)


@pytest.mark.parametrize(
    ("z", "c0", "M0"),
    [
        (0.5, 7.08, 1.5e17),
        (1, 5.45, 2.5e15),
        (2, 3.67, 6.8e13),
        (3, 2.83, 6.3e12),
        (5, 2.34, 6.6e11),
    ],
)
def test_every_row_of_klypin11(z, c0, M0):
    # Their Table 3 and Eq. 12, as class_sz has them too.
    expected = c0 * (MASSES / 1e12) ** -0.075 * (1 + (MASSES / M0) ** 0.26)
    ours = Concentration(PLANCK, "klypin11")(MASSES * Msun_h, z)
    assert_agrees(ours, expected, 1e-12, what="concentration klypin11", source=REPEATED)


@pytest.mark.parametrize("sample", ["all", "relaxed"])
@pytest.mark.parametrize(
    ("method", "mdef"),
    [("fit", "200c"), ("fit", "vir"), ("fit", "500c"), ("vmax", "200c"), ("vmax", "vir")],
)
def test_ishiyama21_with_the_coefficients_of_colossus(method, mdef, sample, monkeypatch):
    peer, peaks = converged_colossus(PLANCK), oracle("colossus.lss.peaks")
    module, mass = oracle("colossus.halo.concentration"), MASSES[:2]

    def without_its_table(M, z, p, *args, **kwargs):
        nu = peaks.peakHeight(M, z)
        n = peaks.powerSpectrumSlopeFromM(M, z, slope_type="sigma", scale=p["kappa"])
        A, B = (p[f"{x}_0"] * (1 + p[f"{x}_1"] * (n + 3)) for x in "ab")

        def excess(c, n, g):
            return c / (np.log1p(c) - c / (1 + c)) ** ((5 + n) / 6) - g

        roots = [brentq(excess, 1, 100, pair) for pair in zip(n, A / nu + A * nu / B, strict=True)]
        rate = -peer.growthFactor(z, derivative=1)
        return np.array(roots) * (1 - p["c_alpha"] * (1 - rate)), np.ones(len(M), bool)

    monkeypatch.setattr(module, "_diemer19_general", without_its_table)
    expected = module.modelIshiyama21(mass, 0.0, mdef, c_type=method, halo_sample=sample)[0]
    ours = Concentration(PLANCK, mdef=mdef, method=method, sample=sample)(mass * Msun_h)
    # We solve the equation to 1e-5.
    labels = {"what": "concentration ishiyama21", "source": "colossus, solved without its table"}
    assert_agrees(ours, expected, 2e-5, **labels)


def test_the_peak_height_fit_of_dutton14():
    # log nu = -0.11 + 0.146 q + 0.0138 q^2 + 0.00123 q^3, at q = -2, 0 and 3.
    expected = 10 ** np.array([-0.35664, -0.11, 0.48541])
    assert_allclose(dutton14_peak_height(np.array([1e10, 1e12, 1e15])), expected, 1e-12)


@pytest.mark.parametrize("m22", [0.3, 4])
def test_the_fuzzy_barrier(m22):
    # The fit of Marsh 2016, as Galacticus and WarmAndFuzzy have it, on both sides of its step.
    cosmo = PLANCK.clone(m22=m22)
    mass = np.array([0.5, 2, 10, 100]) * 3.41458e8 * m22**-1.5 * Msun_h
    nu = np.array([12.7507, 2.48683, 1.23864, 1.02731]) * PowerSpectrum(cosmo).peak_height(mass)
    ours = MassFunction(cosmo, "du17", baseline="ps").multiplicity(mass)
    # Six digits, which the exponential's argument of up to 40 amplifies.
    expected = np.sqrt(2 / np.pi) * nu * np.exp(-(nu**2) / 2)
    assert_agrees(ours, expected, 5e-4, what="mass function du17, barrier", source=REPEATED)


@pytest.mark.parametrize(("m22", "gamma"), [(0.1, 0.12), (0.546, 0.12), (0.549, 0.06), (5, 0.06)])
def test_dentler22_on_both_sides_of_its_step(m22, gamma):
    # PHANTOM's slopes; axionHMcode has the same M0 and the second factor.
    ratio = np.array([0.1, 1, 30])
    mass = ratio * 1.6e10 * m22 ** (-4 / 3) * u.Msun
    ours = Concentration(FUZZY.clone(m22=m22), "dentler22")(mass) / Concentration(PLANCK)(mass)
    expected = (1 + 100 / ratio) ** -gamma * (1 + 15 / ratio) ** -0.3
    assert_agrees(ours, expected, 1e-9, what="concentration dentler22", source=REPEATED)


@pytest.mark.parametrize("f_nl", [-80, 750])
def test_the_non_gaussian_term_of_pillepich10(f_nl):
    k = np.array([0.01, 0.04])
    spectrum = PowerSpectrum(PLANCK, "eh98")
    bias = HaloBias(spectrum, "pillepich10", f_nl=f_nl).from_peak_height(1.68647 / 0.5, k=k / Mpc_h)
    # The theory of Dalal et al. 2008, with colossus's transfer function and growth, ...
    peer = converged_colossus(PLANCK)
    early = peer.growthFactor(99.0) * 100
    shape = oracle("colossus.cosmology.power_spectrum").modelEisenstein98ZeroBaryon
    transfer = shape(k, PLANCK.h, PLANCK.Om0, PLANCK.Ob0, 2.7255)
    theory = 3 * f_nl * 5.023 * 1.686 * PLANCK.Om0 * early / (2997.92458 * k) ** 2 / transfer
    # ... times the fitted correction, for which PHANTOM is the only source.
    expected = theory * 1.029 * (1 - 4.25e-4 * f_nl) * (1 - 14.8 * k)
    labels = {
        "what": "halo bias pillepich10, f_NL term",
        "source": "its equations on colossus's T(k)",
    }
    assert_agrees(bias - 6.023, expected, 1e-4, **labels)


@pytest.mark.parametrize("delta", [200, 300, 400, 500, 600, 800, 1200, 1600, 2400, 3200])
def test_every_row_of_tinker08(delta):
    converged_colossus(PLANCK)
    function = oracle("colossus.lss.mass_function").massFunction
    ours = MassFunction(PLANCK, "tinker08", mdef=f"{delta}m").multiplicity(MASSES * Msun_h, 0.3)
    expected = function(MASSES, 0.3, mdef=f"{delta}m", model="tinker08")
    assert_agrees(ours, expected, 1e-4, what="mass function tinker08", source="colossus")


@pytest.mark.parametrize(("delta", "unbound"), [(1400, False), (1600, False), (1600, True)])
def test_the_rows_of_fiorilli26_without_memory(delta, unbound):
    # colossus has these rows but gives NaN with them, so they are read from its source.
    source = inspect.getsource(oracle("colossus.lss.mass_function").modelFiorilli26)
    row = ast.literal_eval(re.findall(rf"{delta}: (\{{.*\}})", source)[0 if unbound else -1])
    peer, peaks = converged_colossus(PLANCK), oracle("colossus.lss.peaks")
    nu, n = peaks.peakHeight(MASSES, 0.0), peaks.powerSpectrumSlope(1.0, 0.0, slope_type="sigma")
    # With no memory the history is Omega_m / f^2 at the present.
    history = peer.Om0 / peer.growthFactor(0.0, derivative=1) ** 2
    B = (-0.55 if unbound else -0.6) + row["mB_int"] * history + row["mB_neff"] * n
    shape = (1 + row["mA_neff"] * n) * nu ** (row["ma_neff"] * n) + B * nu ** (row["mb_neff"] * n)
    ours = MassFunction(PLANCK, "fiorilli26", mdef=f"{delta}m", include_unbound=unbound)
    expected = row["A0"] * nu * shape * np.exp(-row["C"] * nu**2)
    assert_allclose(ours.multiplicity(MASSES * Msun_h), expected, 1e-4)


@pytest.mark.parametrize("z", [0, 0.8, 3])
def test_prada12_at_the_sigma_of_colossus(z):
    converged_colossus(PLANCK)
    expected = oracle("colossus.halo.concentration").modelPrada12(MASSES, z)
    # colossus takes sigma to be 1.686 / nu, while its nu has 1.68647.
    spectrum = PowerSpectrum(PLANCK)
    nu = spectrum.peak_height(MASSES * Msun_h, z) * 1.68647 / 1.686
    ours = Concentration(PLANCK, "prada12")(spectrum.mass_of_peak_height(nu, z), z)
    assert_allclose(ours, expected, 1e-5)


def test_fernandezgarcia26_over_its_whole_range():
    converged_colossus(PLANCK)
    mass = np.logspace(6, 15, 10)
    function = oracle("colossus.lss.mass_function").massFunction
    expected = function(mass, 0.0, mdef="200m", model="fernandezgarcia26", M=mass)
    ours = MassFunction(PLANCK, "fernandezgarcia26").multiplicity(mass * Msun_h)
    # sigma agrees to 3e-7, which the tail amplifies.
    assert_allclose(ours, expected, 1e-5)


def test_the_cut_off_of_jiang16():
    # dN/dln psi goes as psi^-0.86 exp(-50 psi^4).
    host, psi = 1e13 * u.Msun, np.array([0.01, 0.5])
    low, high = SubhaloMassFunction(PLANCK, "jiang16").dndlnm(psi * host, host)
    assert high / low == pytest.approx(50**-0.86 * np.exp(-50 / 16), 1e-6)
