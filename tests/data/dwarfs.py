"""The real dwarfs, with the Local Volume Database's values (Pace 2025), and the Gaia Challenge."""

from functools import cache

import astropy.units as u
from astropy.coordinates import SkyCoord

import phantom_astro as pa
from tests.support import data_path

KM_S = u.km / u.s
WALKER = {
    "columns": {"ra": 1, "dec": 2, "velocity": 7, "velocity_error": 8, "membership": 16},
    "units": {"ra": "deg", "velocity": "km/s"},
}
#: The file, the centre in degrees, and the distance and the half-light radius in kpc.
GALAXIES = {
    "Fornax": ("for_justin1_spec.dat", 39.9583, -34.4997, 142.56, 0.695),
    "Carina": ("car_justin1_spec.dat", 100.4065, -50.9593, 105.58, 0.248),
    "Eridanus II": ("apjaa6113t2_ascii.txt", 56.0925, -43.5329, 369.83, 0.179),
}


@cache
def dwarf(name):
    """All the stars in a galaxy's file."""
    file, ra, dec, distance, half_light_radius = GALAXIES[name]
    return pa.StellarVelocities.read(
        data_path(f"dwarfs/{file}"),
        **({} if name == "Eridanus II" else WALKER),
        name=name,
        centre=SkyCoord(ra, dec, unit="deg"),
        distance=distance * u.kpc,
        half_light_radius=half_light_radius * u.kpc,
    )


@cache
def mock(count):
    """The cored mock with 1000 or 10000 stars."""
    file = f"dwarfs/gs010_bs050_rcrs025_rarc100_core_0400mpc3_df_{count}_0_err.dat"
    return pa.StellarVelocities.read(
        data_path(file),
        columns={"x": 1, "y": 2, "velocity": 6},
        units={"x": "kpc", "velocity": "km/s"},
        velocity_error=2 * KM_S,
        name="mock",
        half_light_radius=0.25 * u.kpc,
    )
