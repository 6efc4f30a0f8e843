"""The columns and the properties of a galaxy's stellar velocities."""

import astropy.units as u

from ..._constants import KM_S

COLUMN_UNITS = {
    "R": u.kpc,
    "velocity": KM_S,
    "velocity_error": KM_S,
    "membership": None,
    "position_angle": u.deg,
}
PROPERTY_UNITS = {
    "distance": u.kpc,
    "distance_error": u.kpc,
    "half_light_radius": u.kpc,
    "half_light_radius_error": u.kpc,
    "proper_motion": u.mas / u.yr,
    "stellar_mass": u.Msun,
}
#: What `StellarVelocities.read` passes on to the constructor.
OPTIONS = ("name", "centre", "match_radius", *PROPERTY_UNITS, "references")
