"""Every format that astropy registers for cosmologies, over our class."""

import astropy.cosmology as ac
import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa

from .test_object import CASES


def formats(registry):
    return sorted(set(registry.get_formats(ac.Cosmology)["Format"]))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("form", formats(ac.Cosmology.write.registry))
def test_files(case, form, tmp_path):
    # astropy's MRT writer fails on any cosmology without a name.
    cosmo, path = CASES[case].clone(name=case), tmp_path / "cosmology"
    cosmo.write(str(path), format=form)
    assert str(cosmo.Om0) in path.read_text()
    assert cosmo.growth_model in path.read_text()
    if form == "ascii.latex":
        assert "_" not in "".join(path.read_text().split("$")[::2])
    # astropy reads no LaTeX, and HTML only with BeautifulSoup.
    if form not in ("ascii.latex", "ascii.html"):
        assert pa.Cosmology.read(str(path), format=form).is_equivalent(cosmo)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("form", formats(ac.Cosmology.to_format.registry))
def test_objects(case, form):
    options = {"method": "age"} if form == "astropy.model" else {}
    converted = CASES[case].to_format(form, **options)
    assert ac.Cosmology.from_format(converted, format=form).is_equivalent(CASES[case])
    if form != "yaml":  # which astropy reads only through its base class
        assert pa.Cosmology.from_format(converted, format=form) == CASES[case]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", ["age", "growth_factor"])
def test_a_model_gives_the_method(case, method):
    cosmo, z = CASES[case], np.array([0.5, 2.0])
    model = cosmo.to_format("astropy.model", method=method)
    assert u.allclose(model(z), getattr(cosmo, method)(z), 1e-14)
    model.Om0 = 0.25
    assert u.allclose(model(z), getattr(cosmo.clone(Om0=0.25), method)(z), 1e-14)


@pytest.mark.parametrize("Ode0", [0.5, 0.7, 0.9])
def test_the_transverse_distance_between_two_redshifts(Ode0):
    theirs, far = ac.LambdaCDM(70, 0.3, Ode0), np.array([1.0, 3.0])
    # Hogg 1999, Eq. 19, from astropy's distances to each redshift.
    one, two = theirs.comoving_transverse_distance(0.4), theirs.comoving_transverse_distance(far)
    bend_one, bend_two = (
        np.sqrt(1 + theirs.Ok0 * (d / theirs.hubble_distance) ** 2) for d in (one, two)
    )
    ours = pa.Cosmology(70, 0.3, Ode0).comoving_transverse_distance(0.4, far)
    assert u.allclose(ours, two * bend_one - one * bend_two, 1e-10)
