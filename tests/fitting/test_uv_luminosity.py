import pickle
from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.table import QTable
from scipy.special import ndtr
from scipy.stats import poisson

import phantom_astro as pa
from phantom_astro.exceptions import CalibrationWarning, DataWarning, FileFormatError, InputError
from phantom_astro.fitting._likelihoods.abundances.dust import DUST_LAWS, attenuation
from phantom_astro.units import Mpc_h
from tests.support import assert_agrees, data_path

PLANCK = pa.Cosmology.from_name("Planck18")
PER_MAG = u.Mpc**-3 / u.mag
STARS = {
    "faint_slope": -0.65,
    "bright_slope": 0.6,
    "efficiency": 10**-0.5,
    "efficiency_evolution": 0.6,
    "turnover_mass": 1e12 * u.Msun,
    "turnover_evolution": 2.2,
    "uv_scatter": 0.4,
}
DONNAN = {"z": 1, "magnitude": 2, "density": 3, "error": (5, 4)}
PEER = "a separate code, within 1% of GALLUMI"


@cache
def hubble():
    return pa.UVLuminosity.read(data_path("uv_luminosity/UVLF_HST.txt"))


def webb():
    path = data_path("uv_luminosity/UVLF_2403.03171.txt")
    return pa.UVLuminosity.read(path, columns=DONNAN, width=0.5, units={"density": "Mpc^-3"})


def bins(z=6, magnitude=(-21, -19, -17), **options):
    ones = np.ones(len(magnitude)) * PER_MAG
    return pa.UVLuminosity(z, magnitude, 0.5, 1e-3 * ones, 1e-4 * ones, **options)


@pytest.mark.parametrize(
    ("particle", "densities", "chi2"),
    [
        ({}, [1.3461e-4, 2.2213e-3, 1.2499e-2], 75.05),
        ({"m22": 2}, [1.3109e-4, 1.9031e-3, 6.9898e-3], 83.21),
        ({"m_wdm": 1.5 * u.keV}, [1.2510e-4, 1.8301e-3, 7.9754e-3], 77.69),
    ],
)
def test_the_model_and_its_chi_square_on_hubbles_data(particle, densities, chi2):
    cosmo, data = PLANCK.clone(**particle), hubble().data
    # The reference has five digits, and a quadrature of its own.
    ours = bins().expected(cosmo, **STARS).to_value(PER_MAG)
    assert_agrees(ours, densities, 3e-4, what="UV luminosity function", source=PEER)
    errors = np.maximum(data["upper_error"], 0.2 * data["density"]).value
    constant = -np.log(np.sqrt(2 * np.pi) * errors).sum()
    found = -2 * (hubble().log_likelihood(cosmo, **STARS) - constant)
    assert_agrees(found, chi2, 3e-4, what="chi-square of the UV luminosity function", source=PEER)


def test_without_dust_and_in_the_tables_own_cosmology():
    ours = bins(dust=None, assumed=PLANCK).expected(PLANCK, **STARS).value
    assert ours == pytest.approx([3.8030e-4, 2.4409e-3, 1.1979e-2], rel=3e-4)


def test_dust():
    found = attenuation(np.array([-21, -18, -22.0]), np.array([4, 6, 8.5]), DUST_LAWS["overzier11"])
    assert found == pytest.approx([1.2586, 0.2108, 0], abs=1e-4)


@cache
def against_the_table(cosmo, z):
    """The difference in distance modulus, and the ratio of volumes."""
    table = FlatLambdaCDM(70, 0.3)
    ours, theirs = (np.diff(c.comoving_volume([z - 0.5, z + 0.5]))[0] for c in (cosmo, table))
    return (cosmo.distmod(z) - table.distmod(z)).value, float(ours / theirs)


def brute_force(cosmo, z, magnitude, p, counts):
    """Dust-free bins half a magnitude wide, from astropy's distances and 8,000 trapezoids."""
    mass, x = np.geomspace(1e8, 1e16, 8001), np.log10((1 + z) / 7)
    further, volume = against_the_table(cosmo, z)
    y = mass / (p["turnover_mass"].value * 10 ** (p["turnover_evolution"] * x))
    log_efficiency = p["efficiency_evolution"] * x + p["early_evolution"] * max(
        0, x - np.log10(10 / 7)
    )
    rate = p["efficiency"] * 10**log_efficiency * mass * cosmo.H(z).to_value(1 / u.yr)
    rate /= y ** p["faint_slope"] + y ** p["bright_slope"]
    mu = 51.63 - 2.5 * np.log10(rate / 1.15e-28) + further
    t = (np.array(magnitude)[:, None] - mu) / p["uv_scatter"]
    inside = ndtr(t + 0.25 / p["uv_scatter"]) - ndtr(t - 0.25 / p["uv_scatter"])
    haloes = counts.dndlnm(mass * u.Msun, z).value
    return volume * np.trapezoid(haloes * inside, np.log(mass)) / 0.5


def test_the_quadrature_holds_over_the_whole_prior():
    rng, n = np.random.default_rng(1), 60
    z, magnitude = np.repeat([4.0, 12.0], 5), np.tile([-23, -21, -19, -17, -14.0], 2)
    p = {
        "faint_slope": rng.uniform(-3, 0, n),
        "bright_slope": rng.uniform(0, 3, n),
        "efficiency": 10 ** rng.uniform(-2, 2, n),
        "turnover_mass": 10 ** rng.uniform(8, 14, n) * u.Msun,
        "uv_scatter": 0.05 * 60 ** rng.random(n),
    } | {f"{k}_evolution": rng.uniform(-3, 3, n) for k in ("efficiency", "turnover", "early")}
    cosmo = PLANCK.clone(Ode0=0.6, m22=3)
    uv, counts = bins(z, magnitude, dust=None), pa.MassFunction(cosmo, "schive16")
    ours = uv.expected(cosmo, **p).value
    rows = [{name: values[i] for name, values in p.items()} for i in range(n)]
    expected = np.array(
        [[brute_force(cosmo, at, magnitude[:5], row, counts) for at in (4, 12)] for row in rows]
    ).reshape(n, -1)
    # A bin is a difference of two cumulative counts, so an empty one beside full ones has their
    # error. Surveys reach down to 1e-7.
    fullest = np.maximum.accumulate(expected.reshape(n, 2, 5), axis=2).reshape(n, -1)
    assert np.count_nonzero(expected > 1e-7) > 150
    scale = np.maximum(np.maximum(expected, 0.01 * fullest), 1e-7)
    # Most are within 1e-4. The worst have a sharp turnover beside the lightest halo.
    assert np.quantile(abs(ours - expected) / scale, 0.9) < 1e-4
    assert_agrees(
        ours, expected, 5e-3, what="UV luminosity function", source="quadrature", scale=scale
    )
    # No row depends on its neighbours.
    assert uv.expected(cosmo, **rows[7]).value == pytest.approx(ours[7], rel=1e-6, abs=1e-14)


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("m22", [0.13, 2.2, 1e9], {}),
        ("m22", [0.001, 2.2], {}),
        ("m22", [0.5, 3.3], {"filter": "sharp-k"}),
        ("m_wdm", [0.52, 1.7, 3e4] * u.keV, {}),
        ("Om0", [0.25, 0.35], {}),
        ("H0", [60.0, 75.0], {}),
    ],
)
def test_a_batch_of_cosmologies_agrees_with_single_ones(name, values, options):
    uv = bins([4, 6, 9], **options)
    batch = uv.expected(PLANCK.vary(**{name: np.asanyarray(values)[:, None]}), **STARS)
    singles = u.Quantity([uv.expected(PLANCK.clone(**{name: v}), **STARS) for v in values])
    # A batch's sigma is good to 1e-4, and rare haloes magnify that.
    assert batch.value == pytest.approx(singles.value, rel=2e-3, abs=1e-9)


@pytest.mark.parametrize("model", ["st", "lovell14", "schneider12"])
def test_a_heavy_particle_has_the_counts_of_cold_dark_matter(model):
    uv = bins(mass_function=model)
    heavy = uv.expected(PLANCK.clone(m_wdm=500 * u.keV), **STARS)
    assert u.allclose(heavy, bins().expected(PLANCK, **STARS), rtol=1e-5)
    assert u.allclose(uv.expected(PLANCK, **STARS), heavy, rtol=1e-5)


def test_errors_and_limits():
    model = bins(magnitude=[-19]).expected(PLANCK, **STARS)

    def ln_l(factor, error=(0.1, 0.3), **options):
        errors = np.reshape(error, (2, 1)) * model
        uv = pa.UVLuminosity(6, [-19], 0.5, factor * model, errors, **{"floor": 0} | options)
        return uv.log_likelihood(PLANCK, **STARS)

    assert ln_l(1) == pytest.approx(-np.log(np.sqrt(2 * np.pi) * 0.2 * model.value[0]))
    assert ln_l(1.2) - ln_l(1) == pytest.approx(-0.5 * 2**2)
    assert ln_l(0.4) - ln_l(1) == pytest.approx(-0.5 * 2**2)
    assert ln_l(2, floor=0.25) == pytest.approx(
        -2 - np.log(np.sqrt(2 * np.pi) * 0.5 * model.value[0])
    )
    assert (ln_l(0.4, kind="lower"), ln_l(1.2, kind="lower")) == pytest.approx((0, -2))
    # At its limit, an empty bin has the chance 1 - confidence.
    assert ln_l(1, (0, 0), kind="upper", confidence=0.95) == pytest.approx(np.log(0.05))
    one_galaxy = 1 - poisson.pmf(0, 1)
    assert ln_l(0.5, (0, 0), kind="upper", confidence=one_galaxy) == pytest.approx(
        poisson.logpmf(0, 2)
    )


def test_a_fuzzy_fit_is_not_applied_to_a_mixture_in_silence():
    k = np.geomspace(1e-4, 1e4, 600) / u.Mpc
    power = pa.PowerSpectrum(PLANCK)(k) * (0.6 + 0.4 / (1 + (k.value / 5) ** 4))
    mixture = pa.PowerSpectrum.from_arrays(k, power, PLANCK.clone(m22=1, f_fdm=0.1))
    with pytest.warns(CalibrationWarning, match="f_fdm"):
        found = bins().expected(mixture, **STARS)
    pure, cold = (bins().expected(c, **STARS) for c in (PLANCK.clone(m22=1), PLANCK))
    assert pure[-1] < found[-1] < cold[-1]
    with pytest.warns(CalibrationWarning, match="pure"):
        bins(mass_function="schive16").log_likelihood(mixture, **STARS)
    with pytest.raises(InputError, match="f_fdm"):
        bins().log_likelihood(mixture.cosmo, **STARS)


def test_the_three_real_tables():
    path = data_path("uv_luminosity/UVLF_HST.txt")
    names = ("z", "magnitude", "width", "density", "upper_error")
    assert np.array_equal(np.transpose([hubble().data[k].value for k in names]), np.loadtxt(path))

    path, given = data_path("uv_luminosity/UVLF_2403.03171.txt"), {}
    for asked, answer in [("columns", DONNAN), ("width", 0.5), ("units", {"density": "Mpc^-3"})]:
        with pytest.raises(FileFormatError, match=f"{asked}="):
            pa.UVLuminosity.read(path, **given)
        given[asked] = answer
    found = [webb().data[k].value for k in ("upper_error", "lower_error")]
    assert np.array_equal(found, np.loadtxt(path).T[3:])

    path = data_path("uv_luminosity/Harikane2023_Specz.dat")
    with pytest.raises(InputError, match="give their confidence"):
        pa.UVLuminosity.read(path, width=1)
    data = pa.UVLuminosity.read(path, width=1, confidence=0.841).data
    table = np.loadtxt(path, delimiter=",", skiprows=1).T
    assert np.array_equal(data["is_lower_limit"] + 2 * data["is_upper_limit"], table[6])
    assert np.array_equal([data["lower_error"].value, data["upper_error"].value], table[4:6])


def test_a_file_in_logarithms_and_with_its_own_codes(tmp_path):
    (path := tmp_path / "lf.csv").write_text(
        "z,M_UV,log10(phi) [h^3 Mpc^-3 mag^-1],err_up [dex],err_low [dex],flag\n"
        "6,-20,-3,0.30103,1,7\n6,-19,-2,0.1,0.1,8\n"
    )
    with pytest.raises(FileFormatError, match=r"line 2.*codes="):
        pa.UVLuminosity.read(path, width=0.5)
    uv = pa.UVLuminosity.read(path, width=0.5, codes={7: "value", 8: "lower"})
    first = [uv.data[k][0].value for k in ("density", "lower_error", "upper_error")]
    assert first == pytest.approx(0.7**3 * np.array([1e-3, 0.9e-3, 1e-3]))
    assert list(uv.data["is_lower_limit"]) == [False, True]
    with pytest.raises(FileFormatError, match="other way round"):
        pa.UVLuminosity.read(path, width=0.5, columns={"error": (4, 5)})
    with pytest.raises(FileFormatError, match="limit is 2000"):
        pa.UVLuminosity.read(QTable({"z": np.ones(2001)}))


def test_selecting_joining_and_pickling():
    early = hubble().select(hubble().data["z"] < 9)
    both = early.join(webb())
    parts = sum(each.log_likelihood(PLANCK, **STARS) for each in (early, webb()))
    assert both.log_likelihood(PLANCK, **STARS) == pytest.approx(parts)
    assert hubble().parameters["early_evolution"] == 0 != both.parameters["early_evolution"]
    assert pickle.loads(pickle.dumps(both)) == both != early
    with pytest.warns(DataWarning, match="overlap"):
        hubble().join(webb())
    with pytest.raises(InputError, match="differ in floor"):
        early.join(bins(floor=0.1))
    with pytest.raises(InputError, match="True or False"):
        early.select([0, 1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"magnitude": [21, 19]}, "absolute AB"),
        ({"magnitude": [-21]}, "magnitude has the shape"),
        ({"density": [1e-3, 1e-2]}, "needs a unit"),
        ({"density": [120, 3000] / Mpc_h**3}, "more galaxies"),
        ({"error": [0, 1e-3] * PER_MAG}, "kind='upper'"),
        ({"z": 0.1}, "from 0.5"),
        ({"kind": "limit"}, "must be one of"),
        ({"confidence": 0.95}, "no effect"),
        ({"kind": "upper", "confidence": 95}, "between 0 and 1"),
        ({"floor": 20}, "fraction"),
        ({"dust": "calzetti"}, "overzier11"),
        ({"flor": 0.1}, "flor"),
        ({"mass_function": "schneider12", "variance": "cd"}, "cdm"),
    ],
)
def test_bad_input(change, message):
    good = {"z": 6, "magnitude": [-21, -19], "width": 0.5, "density": [1e-4, 1e-3] * PER_MAG}
    with pytest.raises(ValueError, match=message):
        pa.UVLuminosity(**good | {"error": [1e-5, 1e-4] * PER_MAG} | change)


def test_the_figure_has_a_curve_for_each_redshift_and_arrows_for_limits(tmp_path):
    z, magnitude = [9, 9, 12, 12], [-21, -19, -22, -19]
    model = bins(z, magnitude).expected(PLANCK, **STARS)
    kind = ["value", "lower", "upper", "value"]
    errors = (0.3 * model, 0.5 * model)
    uv = pa.UVLuminosity(z, magnitude, 0.5, model, errors, kind=kind, confidence=0.841)
    held = STARS | {"early_evolution": 0, "efficiency": pa.LogUniform(0.01, 10)}
    posterior = pa.Posterior(likelihoods=[uv], cosmo=PLANCK, parameters=held)
    posterior.run(1, walkers=32, min_effective=200, progress=False).write(tmp_path / "uv.fits")
    fit = pa.FitResult.read(tmp_path / "uv.fits")
    main = fit.plot()[0]
    assert [text.get_text() for text in main.get_legend().texts] == ["z = 9", "z = 12"]
    arrows = [line for line in main.lines if isinstance(line.get_marker(), int)]
    assert sorted(line.get_xdata()[0] for line in arrows) == [-22, -19]
    assert len(fit.plot(fit.plot())[0].get_legend().texts) == 4
    assert set(fit.curve()["z"]) == {9, 12}
    with pytest.raises(InputError, match="curve for each z"):
        fit.curve([-20])
