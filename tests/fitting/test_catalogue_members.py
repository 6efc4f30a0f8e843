"""Catalogues of fitters and posteriors of every kind."""

import shutil
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

import phantom_astro as pa

from ..support import oracle
from .test_catalogue import QUICK, fitted, run, text  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::phantom_astro.ConvergenceWarning")
KM_S, COSMO = u.km / u.s, pa.Cosmology.from_name("Planck18")
#: Written by the last release, with `run({"dwarf": CURVE}, folder, ["nfw", "soliton_nfw"])`.
EARLIER = Path(__file__).parent / "release2" / "catalogue"
CURVE = pa.RotationCurve([1, 2, 4, 6, 8] * u.kpc, [35, 55, 76, 86, 91] * KM_S, [3] * 5 * KM_S)


class Distances(pa.Likelihood):
    needs = "cosmology"

    def __init__(self, unit=u.Mpc):
        z = np.array([0.3, 0.6, 1.0])
        distance = COSMO.comoving_distance(z).value * unit
        self.data = QTable({"z": z, "distance": distance, "error": 0.02 * distance})

    def predict(self, cosmo, x):
        return cosmo.comoving_distance(np.asarray(x))


def distances(likelihood=None):
    free = {"Om0": pa.Uniform(0.1, 0.6)}
    return pa.Posterior(likelihoods=[likelihood or Distances()], cosmo=COSMO, parameters=free)


def inner_mass(profile):
    return -0.5 * ((profile.enclosed_mass([8] * u.kpc)[:, 0].value / 1.5e10 - 1) / 0.1) ** 2


@pytest.fixture(scope="module")
def members():
    halo = pa.Halo(3e14 * u.Msun, z=0.3, cosmo=COSMO, concentration=4).profile("nfw")
    R = np.geomspace(0.2, 2, 6) * u.Mpc
    signal, rho = halo.excess_surface_density(R), halo.density(R)
    curve = pa.RotationCurveFitter(CURVE, "burkert")
    return {
        "lens": pa.LensingFitter(R, signal, "nfw", error=signal / 10, cosmo=COSMO, z=0.3),
        "bins": pa.ProfileFitter(R, rho, "hernquist", error=rho / 10),
        "curve": curve,
        "joint": pa.Posterior("nfw", [curve.likelihood, inner_mass], cosmo=COSMO, mdef="vir"),
        "no halo": distances(),
    }


@pytest.fixture(scope="module")
def first(members, tmp_path_factory):
    folder = tmp_path_factory.mktemp("members")
    return run(members, folder, None), folder


def test_each_member_keeps_its_model_and_equals_its_own_run(members, first):
    table, folder = first
    assert table["model"].tolist() == ["nfw", "hernquist", "burkert", "nfw", "cosmology"]
    for row, member in zip(table, members.values(), strict=True):
        alone, stored = member.run(0, **QUICK), pa.FitResult.read(folder / row["file"])
        assert row["log_evidence"] == alone.log_evidence == stored.log_evidence
        assert stored.name == row["name"]
    assert table["mdef"].tolist() == ["200c", None, None, "vir", None]
    # The data are exact, so the maxima are the truths.
    assert u.allclose(table["M"][0].unmasked, 3e14 * u.Msun, rtol=1e-3)
    assert table["Om0"][4] == pytest.approx(COSMO.Om0, rel=1e-3)
    assert r"\pm" in table[4:]["name", "model", "log_evidence", "log_evidence_error"].to_latex()


@pytest.mark.slow
def test_they_resume_and_notice_other_data(members, first, tmp_path, fitted):  # noqa: F811
    folder = shutil.copytree(first[1], tmp_path / "out")
    (folder / first[0]["file"][4]).unlink()
    run(members, folder, None)
    assert (fitted, text(folder)) == (["no halo"], text(first[1]))
    other = pa.RotationCurveFitter(CURVE.clone(velocity=CURVE.velocity * 1.01)).likelihood
    for changed, words in (
        ({"no halo": distances(Distances(u.Gpc))}, "units"),
        ({"joint": members["joint"].replace(likelihoods=[other, inner_mass])}, "data of 1"),
        ({"joint": members["joint"].replace(mdef="200m")}, "mdef"),
    ):
        with pytest.raises(FileExistsError, match=rf"other settings \(.*{words}"):
            run(members | changed, folder, None)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["processes", "dask"])
def test_they_run_in_processes_and_on_dask(members, first, tmp_path, where):
    if where == "processes":
        run(members, tmp_path, None, jobs=2)
    else:
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
        with (
            warnings.catch_warnings(action="ignore"),  # Dask's own, about ports and sockets
            oracle("distributed").LocalCluster(n_workers=1, **local) as cluster,
            cluster.get_client() as client,
        ):
            run(members, tmp_path, None, executor=client)
    assert text(tmp_path) == text(first[1])


def planned(members, models=(None,), **options):
    from phantom_astro.fitting._catalogue.plan import build_posteriors, by_name

    return build_posteriors(by_name(members), list(models), options)


def test_a_list_numbers_what_has_no_name(members):
    listed = [members["lens"], members["no halo"].replace(name="mine"), members["joint"]]
    assert list(planned(listed)) == [("1", "nfw"), ("mine", "cosmology"), ("3", "nfw")]


def test_other_models_and_options_apply_where_they_can(members):
    own = {"junction": 4, "parameters": {"m22": 2, "concentration": 9}, "noise": "correlated"}
    given = {"fuzzy": pa.RotationCurveFitter(CURVE, "soliton_nfw", **own)}
    given |= {name: members[name] for name in ("lens", "no halo")}
    found = planned(given, ["einasto", "nfw"], parameters={"alpha": 0.2})
    assert [key[1] for key in found] == ["einasto", "nfw", "einasto", "nfw", "cosmology"]
    cold = pa.RotationCurveFitter(CURVE, "nfw", noise="correlated", parameters={"concentration": 9})
    assert found["fuzzy", "nfw"]._settings == cold.posterior._settings
    assert found["lens", "einasto"].parameters["alpha"] == "fixed at 0.2"
    # A keyword of the likelihood replaces the fitter's own, as it does for bare data.
    plain = planned(given, noise="independent")["fuzzy", "soliton_nfw"]
    direct = pa.RotationCurveFitter(CURVE, "soliton_nfw", **own | {"noise": "independent"})
    assert plain._settings == direct.posterior._settings
    with pytest.warns(pa.CalibrationWarning, match="noise has no effect on any"):
        planned([members["lens"]], noise="correlated")
    with pytest.raises(pa.InputError, match="No member needs a halo"):
        planned([members["no halo"]], ["nfw"])


@pytest.mark.parametrize("m22", [1, pa.LogUniform(0.1, 10)])
def test_a_particle_mass_goes_only_to_fits_that_depend_on_it(m22):
    found = planned({"a": CURVE}, ["nfw", "soliton_nfw"], parameters={"m22": m22})
    assert ["m22" in one.parameters for one in found.values()] == [False, True]
    following = planned({"a": CURVE}, parameters={"m22": m22}, concentration="laroche22")
    assert "m22" in following["a", "nfw"].parameters
    with pytest.raises(pa.InputError, match="depends on m22"):
        planned({"a": CURVE}, parameters={"m22": m22})


@pytest.mark.slow
def test_one_name_in_unlike_units_gets_two_columns():
    class Offset(Distances):
        def predict(self, cosmo, x, **_):
            return super().predict(cosmo, x)

    one, other = Offset(), Offset()
    one.parameters = {"size": pa.Uniform(1 * u.kpc, 2 * u.kpc), "status": 3}
    other.parameters = {"size": pa.Uniform(1 * u.deg, 2 * u.deg)}
    table = run([distances(one), distances(other)], None, None)
    assert (table["size_median"].unit, table["size_2_median"].unit) == (u.kpc, u.deg)
    assert table["fitted_status"].tolist() == [3, None]
    assert "Omega" in table.to_latex()


def test_the_last_releases_folder_resumes_without_its_unpaid_evidence(tmp_path, fitted):  # noqa: F811
    folder = shutil.copytree(EARLIER, tmp_path / "out")
    old = pa.FitTable.read(folder / "catalogue.ecsv")
    with pytest.warns(pa.PhantomWarning) as caught:
        table = run({"dwarf": CURVE}, folder, ["nfw", "soliton_nfw"])
    assert "did not pay" in str(caught[0].message)
    assert (fitted, table["log_evidence"][0]) == (["dwarf"], old["log_evidence"][0])
    fresh = pa.RotationCurveFitter(CURVE, "soliton_nfw").run(0, **QUICK)
    assert table["log_evidence"][1] == fresh.log_evidence < old["log_evidence"][1]
    for name in ("catalogue.ecsv", old["file"][1]):
        assert (folder / f"{name}.unpaid").read_bytes() == (EARLIER / name).read_bytes()


@pytest.mark.slow
def test_an_unpaid_fit_that_the_run_does_not_include_is_set_aside_too(tmp_path):
    shutil.copytree(EARLIER / "fits", tmp_path / "fits")
    with pytest.warns(pa.PhantomWarning):
        run({"dwarf": CURVE}, tmp_path)
    assert [path.name for path in tmp_path.glob("fits/*.fits")] == ["dwarf_nfw.fits"]
