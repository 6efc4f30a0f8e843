"""A fit's model and its credible band at any radii, from what a stored fit holds.

Where the stored fit has all that went into a data set's model, the likelihood is built again and
evaluated for many samples; the band is the quantiles of those curves at each radius. Otherwise the
stored figure's lines are interpolated.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.interpolate import PchipInterpolator

from ..._boundary import FloatArray, to_number, to_value
from ..._constants import DENSITY, KM_S, SURFACE_DENSITY
from ..._registry import unknown_name
from ...data import RotationCurve, StellarVelocities
from ...data._api import COMPONENTS
from ...exceptions import DataWarning, InputError, _warn
from ...profiles._api import StarVariances, signed_root
from .._likelihoods.dispersion import DispersionLikelihood
from .._likelihoods.rotation_curve import RotationCurveLikelihood
from .._priors.parameters import Columns
from .._records import rebuild_profile, table_name
from .._system import System, total_of
from .figures import drawn_sets
from .record import FitRecord

_BAND = {"q025": 0.025, "q16": 0.16, "q84": 0.84, "q975": 0.975}
#: The most samples that are evaluated. They fix a 68% band to 3% of its half-width.
_DRAWS = 2000

#: The model at radii in kpc, for a batch of systems and of the data set's parameters.
Kernel = Callable[[FloatArray, System, dict[str, Any]], u.Quantity]


def curve_table(fit: FitRecord, radii: u.Quantity | None, data_set: str | int | None) -> QTable:
    """See `FitResult.curve`."""
    number = _data_set(fit, data_set)
    about, lines = fit._record["data_sets"][number], fit._tables[table_name("lines", number)]
    stored = {name: u.Quantity(lines[name]) for name in lines.colnames}
    series = about["plot"].get("series")
    if radii is None:
        parts = enumerate(about["plot"]["components"])
        found = {name: stored[name] for name in ("x", "model", *_BAND)}
        named = {
            f"{k} (component)" if k in found else k: stored[f"component_{i}"] for i, k in parts
        }
        return QTable(found | named | ({series: lines["series"]} if series else {}))
    if series:
        raise InputError(
            f"This fit has a curve for each {series}. Leave radii out to get them all."
        )
    grid, unit, h = stored["x"], stored["model"].unit, fit.cosmo and fit.cosmo._background.h
    kernel = _kernel(fit, number)
    if grid.unit == u.one and not hasattr(radii, "unit"):
        radii = to_number(radii, "radii", domain="finite") * u.one
    x = to_value(radii, grid.unit, "radii", h=h, domain="positive" if kernel else "finite")
    if np.ndim(x) > 1 or not np.size(x):
        raise InputError(f"radii must be one radius or a list, but has shape {np.shape(x)}.")
    x = np.atleast_1d(x) * grid.unit
    if kernel is None:
        return QTable({"x": x} | _interpolated(stored, x, about["plot"]))
    r = x.to_value(u.kpc)
    with np.errstate(all="ignore"):
        best, draws = (
            kernel(r, *_batch(fit, number, rows)).to(unit) for rows in ("best", "samples")
        )
    band = dict(zip(_BAND, np.quantile(draws, list(_BAND.values()), axis=0), strict=True))
    data = fit._tables[table_name("data", number)]
    if {*COMPONENTS} & {*data.colnames}:
        _warn_beyond_baryons(r, data["radius"].to_value(u.kpc))
    return QTable({"x": x, "model": best[0], **band})


def _data_set(fit: FitRecord, given: str | int | None) -> int:
    drawn = {fit._record["data_sets"][i]["label"]: i for i in drawn_sets(fit)}
    if given is None and len(drawn) > 1:
        raise InputError(f"This fit has several curves. Give data_set, one of {list(drawn)}.")
    if given is not None and str(given) not in drawn:
        raise unknown_name("data set with a curve", str(given), drawn)
    return next(iter(drawn.values())) if given is None else drawn[str(given)]


def _kernel(fit: FitRecord, number: int) -> Kernel | None:
    """A function that computes this data set's model anew; None if the fit did not store enough."""
    about, settings = fit._record["data_sets"][number], fit._record["settings"]
    own = settings.get("data", {}).get(about["label"], settings)
    kind, data = about["kind"], fit._tables.get(table_name("data", number), QTable())
    if (
        "likelihood" in own
        or fit._record["profile"] is None
        or not all(p.parameters for p in (fit._halo, *fit.components.values()))
    ):
        return None  # A user's code is not stored.
    if kind == "rotation_curve":
        return partial(
            _rotation, RotationCurveLikelihood(RotationCurve.read(data), "independent", None)
        )
    if kind == "dispersion":
        tracer = rebuild_profile(own["tracer"], None)
        stars = DispersionLikelihood(StellarVelocities.read(data), tracer, own["anisotropy"], False)
        return partial(_dispersion, stars)
    if kind == "density":
        return lambda r, system, _: total_of(system.parts)._density(r) * DENSITY
    extras = [own.get(key) for key in ("z_source", "offset_model", "two_halo")]
    plain = not any(extras) and not any("crit" in name for name in data.colnames)
    if kind == "lensing" and plain:
        return lambda r, system, _: (
            total_of(system.parts)._excess_surface_density(r) * SURFACE_DENSITY
        )
    return None


def _rotation(
    data: RotationCurveLikelihood, r: FloatArray, system: System, p: dict[str, Any]
) -> u.Quantity:
    listed = data._galaxy.curve.radius.value
    # Baryons act as a uniform sphere inside the first point, and as a point mass beyond the last.
    squares = (
        data._galaxy.squares(r) * np.minimum(r / listed[0], 1) ** 2 * np.minimum(listed[-1] / r, 1)
    )
    return (
        signed_root(data._squared(system, cast(Columns, data.complete_values(p)), r, squares))
        * KM_S
    )


def _dispersion(
    data: DispersionLikelihood, r: FloatArray, system: System, p: dict[str, Any]
) -> u.Quantity:
    rising, order = np.unique(r, return_inverse=True)
    data._tracer.require_light_at(rising)
    variances = StarVariances(data._tracer.profile, rising)(
        total_of(system.parts), **data._jeans(cast(Columns, data.complete_values(p)))
    )
    return np.sqrt(variances)[:, order] * KM_S


def _warn_beyond_baryons(r: FloatArray, listed: FloatArray) -> None:
    if r.min() < listed[0] * (1 - 1e-9) or r.max() > listed[-1] * (1 + 1e-9):
        _warn(
            f"The baryons are listed from {listed[0]:.4g} to {listed[-1]:.4g} kpc. They are taken "
            "as a uniform sphere further in, and as a point mass further out.",
            DataWarning,
        )


def _batch(fit: FitRecord, number: int, source: str) -> tuple[System, dict[str, Any]]:
    """All the mass and a data set's own parameters, at the rows of "best" or of "samples"."""
    count = len(fit._tables[source])
    # Evenly spaced rows could all be of a few walkers.
    picked = np.random.default_rng(0).permutation(count)[:_DRAWS]
    rows, halo = fit._rows(source, (picked, None)), fit._halo if source == "best" else fit._haloes
    own = {k: np.broadcast_to(v, (count, 1))[picked] for k, v in halo._values.items()}
    halo = rows.contracted(halo._replaced(_values=own), fit.components)
    return System({}, None, halo, components=rows.components(fit.components)), rows.nuisance(number)


def _interpolated(
    stored: dict[str, u.Quantity], x: u.Quantity, plot: Mapping[str, Any]
) -> dict[str, u.Quantity]:
    grid, first = np.unique(stored["x"].value, return_index=True)
    slack = 1e-9 * np.abs(grid).max()
    if len(grid) < 2 or x.value.min() < grid[0] - slack or x.value.max() > grid[-1] + slack:
        raise InputError(
            f"This fit keeps its {plot['y_label']} only from {grid[0]:.4g} to {grid[-1]:.4g} "
            f"{x.unit}, but radii span {x.min():.4g} to {x.max():.4g}. Stay within that range, or "
            "compute it from fit.profiles."
        )
    along: Any = np.log if grid[0] > 0 else np.asarray
    found = {}
    for name in ("model", *_BAND):
        y = stored[name].value[first]
        there, back = (np.log, np.exp) if y.min() > 0 else (np.asarray, np.asarray)
        found[name] = (
            back(PchipInterpolator(along(grid), there(y))(along(x.value))) * stored[name].unit
        )
    return found
