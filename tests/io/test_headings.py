import astropy.units as u
import pytest
from astropy.cosmology.units import littleh

from phantom_astro.io._headings import parse_heading, parse_unit

KM_S, RHO = u.km / u.s, u.Msun / u.kpc**3
SPELLINGS = {
    KM_S: ["km/s", "KM/SEC", "km s-1", "km.s-1", "km s^-1", "km s⁻¹", "kms-1", r"km\,s$^{-1}$"],
    u.Mpc: ["Mpc", "MPC", "mpc"],
    u.arcsec: ["arcs", '"', "Arcseconds"],
    RHO: ["Msun/kpc^3", "M_sun / kpc**3", "M☉/kpc³", "solMass kpc-3", r"$M_\odot$ kpc$^{-3}$"],
    u.Unit(1e9 * RHO): ["1e9 Msun/kpc3", "10^9 Msun/kpc^3", "10⁹ Msun kpc⁻³", "10+9solMass/kpc3"],
    u.Unit(1e-24 * u.g / u.cm**3): ["1e-24 g/cm3", "10^-24 g cm^-3", "10**(-24) g/cm**3"],
    (u.Mpc / littleh) ** 3: ["(Mpc/h)^3", "Mpc^3/h^3", "h^-3 Mpc^3", "((Mpc/h)^3)"],
    RHO * littleh**2: ["h^2 Msun/kpc^3", "(Msun/h)/(kpc/h)^3", "Msun/h/(kpc/h)^3"],
}


@pytest.mark.parametrize(("unit", "text"), [(k, x) for k, v in SPELLINGS.items() for x in v])
def test_units(unit, text):
    assert parse_unit(text) == unit


@pytest.mark.parametrize(
    "text", ["", "R", "V", "3", "%", "Msun/kpc3 h2", "log Msun", "km/", "kpc^1.5", "0 kpc", "(kpc"]
)
def test_doubtful_units_are_not_guessed(text):
    assert parse_unit(text) is None


@pytest.mark.parametrize(
    ("text", "name", "unit"),
    [
        ("RAD(Kpc)", "RAD", u.kpc),
        ("r/kpc", "r", u.kpc),
        ("r_kpc/h", "r", u.kpc / littleh),
        ("Radius in kpc", "Radius", u.kpc),
        ("v_obs_km_s", "v_obs", KM_S),
        ("V(r) [km/s]", "V(r)", KM_S),
        ("2:P (Mpc/h)^3", "P", (u.Mpc / littleh) ** 3),
        ("rho [10^9 Msun/kpc^3]", "rho", u.Unit(1e9 * RHO)),
        ("rho 1e9 Msun/kpc3", "rho", u.Unit(1e9 * RHO)),
        ("rho [x1000 Msun/kpc3]", "rho [x1000 Msun/kpc3]", None),
        ("k/h", "k/h", None),
        ("V_g", "V_g", None),
        ("V_rad", "V_rad", None),
    ],
)
def test_headings(text, name, unit):
    heading = parse_heading(text)
    assert (heading.name, heading.unit) == (name, unit)


def test_per_magnitude_is_a_unit_but_a_band_is_not():
    assert parse_heading("Phi [Mpc^-3 mag^-1]").unit == u.Mpc**-3 / u.mag
    assert (parse_heading("r_mag").name, parse_heading("r_mag").unit) == ("r_mag", None)
