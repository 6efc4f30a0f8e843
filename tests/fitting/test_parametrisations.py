"""One halo for `Halo` and for every fit, and priors that mean the same however they are written."""

import astropy.units as u
import numpy as np
import pytest
from scipy import stats

import phantom_astro as pa
from tests.fitting import pinned
from tests.fitting.galaxies import COSMO, KM_S, dwarf

SHORT = {"walkers": 32, "max_steps": 20}
BARE = pa.RotationCurve([1, 3, 5, 9, 14] * u.kpc, [55, 80, 91, 100, 104] * KM_S, 2 * KM_S)


class WithBulge(pa.Profile):
    rho_s = pa.ProfileParameter(u.Msun / u.kpc**3)
    r_s = pa.ProfileParameter(u.kpc)
    M_bulge = pa.ProfileParameter(u.Msun)

    def density(self, r):
        x = r / u.kpc
        bulge = self.M_bulge / u.kpc**3 / (2 * np.pi * x * (1 + x) ** 3)
        return self.rho_s / (1 + r / self.r_s) ** 3 + bulge


def test_a_second_amplitude_stays_as_given():
    halo = pa.Halo([1e11, 1e12] * u.Msun, cosmo=COSMO, concentration=9)
    profile, radius = halo.profile(WithBulge, M_bulge=2e10 * u.Msun), halo.radius.value
    # Closed forms: Hernquist's bulge, and the Lucky13 profile for the rest.
    rest = halo.mass.value - 2e10 * (radius / (1 + radius)) ** 2
    expected = rest / (4 * np.pi * (radius / 9) ** 3 * (np.log(10) - 0.9 * 1.45))
    assert profile.M_bulge == 2e10 * u.Msun
    np.testing.assert_allclose(profile.rho_s.value, expected, rtol=1e-7)
    with pytest.raises(pa.InputError, match=r"holds a halo of M = 1e\+11"):
        halo.profile(WithBulge, M_bulge=2e11 * u.Msun)


def test_a_fit_holds_a_second_amplitude_and_leaves_out_haloes_that_are_lighter():
    held = {"M_bulge": 1e9 * u.Msun, "concentration": 25}
    fit = pa.RotationCurveFitter(BARE, WithBulge, parameters=held)._run(1, **SHORT)
    assert fit.best["M_bulge"] == fit.profile.M_bulge == 1e9 * u.Msun
    assert u.allclose(fit.profile.overdensity_mass("200c"), fit.best["M200"], rtol=1e-6)
    assert any("cannot hold" in note for note in fit.notes)


def test_a_density_that_is_not_linear_in_its_first_amplitude_is_refused():
    class Odd(pa.Profile):
        rho_s, r_s, M = (pa.ProfileParameter(x) for x in (u.Msun / u.kpc**3, u.kpc, u.Msun))

        def density(self, r):
            return np.sqrt(self.rho_s * self.M / self.r_s**3) / (1 + r / self.r_s) ** 4

    with pytest.raises(pa.InputError, match="not linear in rho_s"):
        pa.Halo(1e12 * u.Msun, cosmo=COSMO).profile(Odd, M=1e10 * u.Msun)


@pytest.mark.parametrize("key", pinned.HALOES)
def test_a_subclass_is_the_same_halo_as_its_parent(key):
    child, fuzzy = type("Child", (pa.Profile.models[key].formula,), {}), COSMO.clone(m22=1)
    needs = {"dc14": {"log_stellar_fraction": -2.5}, "corenfw": {"r_c": u.kpc * 1}}
    options = (needs | {"sidm": {"tau": 0.3}}).get(key, {})
    halo = pa.Halo(1e11 * u.Msun, cosmo=fuzzy if "sol" in key or "ground" in key else COSMO)
    r = [0.5, 5] * u.kpc
    assert np.all(
        halo.profile(child, **options).density(r) == halo.profile(key, **options).density(r)
    )
    for make in (pinned.curve, pinned.density):
        ours, theirs = (make(model).posterior._normalised_to(np.inf) for model in (child, key))
        assert ours.parameters == theirs.parameters
        x = ours.prior_transform(np.random.default_rng(1).random((20, ours.ndim)))
        np.testing.assert_array_equal(ours.log_posterior(x), theirs.log_posterior(x))


def test_a_null_signal_gives_an_upper_limit_among_haloes_that_exist():
    fuzzy, unit = COSMO.clone(m22=0.04), pinned.PER_PC2
    fit = pinned.lens("soliton_nfw", np.zeros(8) * unit, error=1 * unit, cosmo=fuzzy)._run(1)
    samples = fit.samples
    halo = pa.Halo(samples["M"], 0.3, cosmo=COSMO, concentration=samples["concentration"])
    lightest = pa.CoreHaloRelation(fuzzy).minimum_mass(0.3)
    assert 1 <= halo.to_mdef("vir").mass.min() / lightest < 1.5
    assert np.quantile(samples["M"], 0.95) < 1e13 * u.Msun


def test_the_settings_tell_spectra_apart():
    whole = pa.PowerSpectrum(COSMO)
    spectra = [whole, pa.PowerSpectrum(COSMO, "sugiyama95")]
    spectra += [pa.PowerSpectrum.from_function(lambda k, f=f: f * whole(k), COSMO) for f in (1, 2)]
    fitters = (pa.RotationCurveFitter(BARE, cosmo=s, concentration="diemer19") for s in spectra)
    records = [fitter.posterior._settings["spectrum"] for fitter in fitters]
    assert "sugiyama95" in records[1]["name"]
    assert len({repr(record) for record in records}) == 4


@pytest.mark.parametrize(
    "prior",
    [stats.loguniform(1e9, 1e14), stats.powerlaw(0.05, 1e9, 1e14), stats.lognorm(3, 0, 1e12)],
)
def test_a_scipy_prior_over_many_decades_is_not_taken_for_a_bound(prior):
    curve, chosen = BARE.clone(velocity_error=10 * KM_S), {"M200": (prior, u.Msun)}
    fit = pa.RotationCurveFitter(curve, priors="flat", parameters=chosen)._run(1, walkers=64)
    assert "M200" not in fit.diagnostics["at_bound"]


@pytest.mark.parametrize(
    "spellings",
    [
        (pa.Uniform(0.2 * u.kpc, 5 * u.kpc), (stats.uniform(200, 4800), u.pc)),
        (pa.LogUniform(0.2 * u.kpc, 5 * u.kpc), (stats.loguniform(200, 5000), u.pc)),
        (pa.Normal(1 * u.kpc, 0.1 * u.kpc), (stats.norm(1e-3, 1e-4), u.Mpc)),
        (pa.LogNormal(1 * u.kpc, 0.2), (stats.lognorm(0.2 * np.log(10), 0, 1000), u.pc)),
    ],
)
def test_a_scan_and_a_prior_do_not_depend_on_its_spelling(spellings):
    options = [{"priors": "flat", "parameters": {"r_c": prior}} for prior in spellings]
    ours, theirs = (pa.scan_m22(BARE, [1], progress=False, **each).combined for each in options)
    # Each optimiser stops within about 1e-3 of its peak.
    assert ours == pytest.approx(theirs, abs=0.01)
    posteriors = [pa.RotationCurveFitter(BARE, "soliton_nfw", **each).posterior for each in options]
    ours, theirs = (posterior.log_prior([1e11, 8, 0.5, 0.9]) for posterior in posteriors)
    assert ours == pytest.approx(theirs, abs=1e-6)
    assert np.isfinite(ours)


def test_mass_to_light_ratios_take_their_unit():
    unit = u.Msun / u.Lsun
    for plain, given in (
        (0.4, 0.4 * unit),
        (0.4, (0.4 * unit).to(u.kg / u.W)),
        (pa.LogNormal(0.4, 0.2), pa.LogNormal(0.4 * unit, 0.2)),
        (stats.norm(0.4, 0.1), (stats.norm(0.4, 0.1), unit)),
    ):
        ours, theirs = (pinned.curve("nfw", parameters={"ml_disk": x}) for x in (plain, given))
        assert ours.parameters == theirs.parameters
    with pytest.raises(pa.UnitError, match="solMass / solLum"):
        pinned.curve("nfw", parameters={"ml_disk": 0.4 * u.kpc})
    # There they are factors on a ratio that the velocities already hold.
    with pytest.raises(pa.UnitError, match="dimensionless"):
        pinned.curve("nfw", dwarf(includes_mass_to_light=True), parameters={"ml_disk": 1 * unit})


def test_an_option_without_effect_is_reported():
    fit = pa.RotationCurveFitter(BARE, "nfw", junction=3, core_scatter=0.1)._run(1, **SHORT)
    assert (
        sum(
            "has no effect on the halo 'nfw'" in note
            for note in fit._record["warnings"]["calibration"]
        )
        == 2
    )
