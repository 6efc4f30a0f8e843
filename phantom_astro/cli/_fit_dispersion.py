"""The ``fit-dispersion`` command."""

import re
from argparse import Namespace

import astropy.units as u
import numpy as np

from .._boundary import to_value
from ..data import StellarVelocities
from ..exceptions import DataWarning, DivergenceError, InputError, _warn
from ..fitting import FitResult, compare_fits
from ..fitting._api import build_posteriors, result_stem, sparc_cosmology
from ._output import NOTHING_WRITTEN, out_files, print_columns, write_fit
from ._values import (
    cosmology,
    fixed_parameters,
    quantities,
    reader_options,
    refuse,
    run_options,
    sky_position,
)

_GALAXY_UNITS = {
    "velocity_error": "km/s",
    "distance": "kpc",
    "distance_error": "kpc",
    "half_light_radius": "arcmin",
    "half_light_radius_error": "arcmin",
    "stellar_mass": "Msun",
    "match_radius": "arcsec",
}


def fit_dispersion(arguments: Namespace) -> None:
    """Fit haloes to the stellar velocities in a file."""
    stars = listed = _load(arguments)
    if arguments.min_membership is not None:
        stars = listed.members(arguments.min_membership)
    cone = _cone(arguments, stars)
    options = {
        "cosmo": cosmology(arguments, sparc_cosmology()),
        "priors": arguments.priors,
        "parameters": fixed_parameters(arguments),
        "tracer": arguments.tracer,
        "anisotropy": arguments.anisotropy.replace("-", "_"),
        "self_gravity": arguments.self_gravity,
        "foreground": arguments.foreground,
        "binaries": arguments.binaries,
    }
    models = [None] if arguments.halo is None else [k.strip() for k in arguments.halo.split(",")]
    posteriors = build_posteriors({stars.name: stars}, models, options)
    for posterior in posteriors.values():
        if isinstance(posterior, Exception):
            raise posterior
    files = {key: out_files(arguments, result_stem(*key)) for key in posteriors}
    print(stars)
    print_columns(listed.columns_used)
    fits = []
    for key, posterior in posteriors.items():
        fits.append(fit := posterior.run(**run_options(arguments)))
        print(f"\n{fit}")
        if cone:
            _print_factors(fit, **cone)
        write_fit(fit, files[key], arguments.overwrite)
    if len(fits) > 1:
        print("", *compare_fits(fits).pformat(max_lines=-1, max_width=-1), sep="\n")
    if arguments.out is None:
        print(NOTHING_WRITTEN)


def _load(arguments: Namespace) -> StellarVelocities:
    return StellarVelocities.read(
        arguments.file,
        name=arguments.name,
        galaxy=arguments.galaxy,
        centre=arguments.centre and sky_position(arguments.centre),
        proper_motion=arguments.proper_motion and _proper_motion(arguments.proper_motion),
        **reader_options(arguments),
        **quantities(arguments, **_GALAXY_UNITS),
    )


def _proper_motion(text: str) -> u.Quantity:
    try:
        east, north, unit = re.split(r"[\s,]+", text.strip(), maxsplit=2)
        return [float(east), float(north)] * u.Unit(unit)
    except ValueError:
        raise InputError(
            '--proper-motion must be two numbers and a unit, as in "0.381 -0.359 mas/yr", but is '
            f"{text!r}."
        ) from None


def _cone(arguments: Namespace, stars: StellarVelocities) -> dict[str, u.Quantity]:
    """The cone of the J- and D-factors, checked before the fit is run; empty if there is none."""
    if arguments.r_max is None:
        refuse(arguments, ["angle"], "is for the J-factor, which also needs --r-max")
        return {}
    if stars.distance is None:
        raise InputError("--r-max asks for a J-factor, which needs the galaxy's --distance.")
    cone = {"angle": 0.5 * u.deg} | quantities(arguments, angle="deg", r_max="kpc")
    to_value(cone["r_max"], u.kpc, "--r-max")
    if to_value(cone["angle"], u.deg, "--angle") >= 90:
        raise InputError(f"--angle must be below 90 deg, but is {cone['angle']:g}.")
    return cone


def _print_factors(fit: FitResult, angle: u.Quantity, r_max: u.Quantity) -> None:
    free = "distance" in fit.samples.colnames
    distance = fit.samples["distance"][:, None] if free else fit.best["distance"]
    print(f"\nInside {angle:g}, for a halo that ends at {r_max:g} (median, and 68% interval):")
    for name, method in ("J", fit.profiles.j_factor), ("D", fit.profiles.d_factor):
        try:
            values = method(distance, angle, r_max=r_max)
        except DivergenceError as error:
            # The fit is sound, and is still to be written.
            _warn(str(error), DataWarning)
            continue
        low, middle, high = np.quantile(np.log10(values.value), [0.16, 0.5, 0.84])
        print(f"log10 {name} [{values.unit}] = {middle:.2f} ({low:.2f} to {high:.2f})")
