"""Cosmologies and profile options that the halo tests share."""

import astropy.units as u

from phantom_astro.cosmology import Cosmology
from phantom_astro.profiles import Profile

CDM = Cosmology.from_name("Planck18")
FUZZY = CDM.clone(m22=1)
WARM = CDM.clone(m_wdm=3 * u.keV)

KEYS = [
    key
    for key, model in Profile.models.items()
    if model.formula.__module__.startswith("phantom_astro.")
]
CORES = ("soliton", "ground_state")
#: The options without which a halo does not fix a profile.
NEEDED = {
    "corenfw": {"r_c": 2 * u.kpc},
    "dc14": {"log_stellar_fraction": -2.5},
    "sidm": {"cross_section": 1 * u.cm**2 / u.g, "age": 8 * u.Gyr},
}


def cosmology_for(key):
    return FUZZY if key in (*CORES, "soliton_nfw") else CDM
