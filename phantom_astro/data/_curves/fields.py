"""The columns and the properties of a rotation curve."""

import astropy.units as u

COMPONENTS = ("gas", "disk", "bulge")
COLUMNS = ("radius", "velocity", "velocity_error", *COMPONENTS)
PROPERTY_UNITS = {
    "distance": u.Mpc,
    "distance_error": u.Mpc,
    "inclination": u.deg,
    "inclination_error": u.deg,
    "luminosity": u.Lsun,
    "disk_scale_length": u.kpc,
    "effective_radius": u.kpc,
}
PROPERTIES = ("name", *PROPERTY_UNITS, "quality", "includes_mass_to_light", "references")
