"""A newcomer's usual mistakes get an error that shows the way out."""

import astropy.units as u
import pytest

import phantom_astro as pa

COSMO = pa.Cosmology.from_name("Planck18")
MASS = 1e12 * u.Msun


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: pa.Cosmology("planck18"), r"Cosmology.from_name\('planck18'\)"),
        (lambda: pa.SolitonProfile(r_c=1 * u.kpc, m22=[1, 2e-22]), "looks like a mass in eV"),
        (lambda: pa.SolitonProfile(r_c=1 * u.kpc, m22=1e-22 * u.eV), "m22 is a plain number"),
        (lambda: pa.PowerSpectrum(COSMO, model="eh98"), "takes its model as transfer="),
        (lambda: pa.MassFunction(COSMO, z=1), "redshift goes to each call"),
        (lambda: pa.PowerSpectrum(COSMO).dlnsigma_dlnm(MASS, z=1), r"It takes none\.$"),
        (lambda: pa.MassFunction(COSMO).dndlnm(1e14), r"bare value 1e\+14\."),
        (lambda: pa.HaloBias(COSMO)(pa.Halo(MASS, cosmo=COSMO)), "but got the object <Halo"),
        (
            lambda: pa.NFWProfile(0.3 * u.GeV / u.cm**3, 20 * u.kpc),
            r"\.to\(u.Msun / u.kpc\*\*3, u.mass_energy\(\)\)",
        ),
    ],
)
def test_the_error_shows_the_remedy(mistake, message):
    with pytest.raises(pa.InputError, match=message):
        mistake()
