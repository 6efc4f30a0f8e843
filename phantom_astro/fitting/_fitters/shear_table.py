"""From the table of `ShearCatalogue.profile` to the arguments of `LensingFitter`.

The signal is DeltaSigma, unless the table lacks it, or has "g_t" and the caller gives `z_source`. A
covariance is preferred to errors. The table's metadata supply the lens's redshift and whether
lengths are comoving; they also show if it was made in another cosmology than the fit's.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.cosmology import FLRW
from astropy.table import QTable, Table

from ..._boundary import to_number, to_scalar
from ...cosmology._api import as_cosmology
from ...exceptions import DataWarning, InputError, _warn
from ...lensing._api import is_angle
from ...linear import PowerSpectrum
from .._likelihoods.annuli import Annuli
from .survey_tables import in_our_terms


def table_arguments(
    table: QTable, z: float | None, cosmo: FLRW | PowerSpectrum | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """The fitter's keywords from the table. The caller's `options` take precedence."""
    if not isinstance(table, Table):
        raise InputError(
            "table must be an astropy table, such as that of ShearCatalogue.profile, but got a "
            f"{type(table).__name__}. For a file, use QTable.read."
        )
    table = in_our_terms(table, as_cosmology(cosmo), options)
    # FITS writes the keys in capitals.
    meta = {str(key).lower(): value for key, value in table.meta.items()}
    columns = QTable(table, copy=False).columns
    as_shear = "DeltaSigma" not in columns or (
        "g_t" in columns and options.get("z_source") is not None
    )
    signal, prefix = ("g_t", "") if as_shear else ("DeltaSigma", "DeltaSigma_")
    if not {"R", signal} <= columns.keys():
        raise InputError(
            f"The table needs the columns R and g_t or DeltaSigma, but has {', '.join(columns)}. "
            "Rename them, or pass the arrays to LensingFitter."
        )
    if as_shear and options.get("z_source") is None:
        raise InputError(
            "The table holds a shear, whose size depends on the sources' distance. Pass z_source, "
            "or make the table from a catalogue with redshifts, with z_lens and cosmo."
        )
    found = {"R": columns["R"], "signal": columns[signal], "z": _redshift(z, meta)}
    if options.get("error") is None and options.get("covariance") is None:
        found |= _errors(columns, prefix, meta)
    if {"R_inner", "R_outer"} <= columns.keys():
        found["edges"] = Annuli(columns["R_inner"], columns["R_outer"], columns.get("R_std"))
    if not as_shear and "Sigma_crit" in columns:
        found["Sigma_crit"] = columns["Sigma_crit"]
    if "comoving" in meta:
        found["comoving"] = bool(meta["comoving"])
        if options.get("comoving", found["comoving"]) != found["comoving"]:
            raise InputError(f"The table was made with comoving={meta['comoving']}. Leave it out.")
    _warn_of_other_geometry(meta, cosmo, is_angle(columns["R"], "R"), as_shear)
    return found | dict(options)


def _redshift(z: float | None, meta: Mapping[str, Any]) -> float:
    if z is None and "z_lens" not in meta:
        raise InputError("The table does not hold the lens's redshift. Pass z.")
    z = to_scalar(to_number(meta["z_lens"] if z is None else z, "z"), "z")
    # For a stack, any typical redshift will do.
    if abs(z - meta.get("z_lens", z)) > max(0.005, meta.get("z_std", 0) / 2):
        _warn(
            f"The table was made for z_lens = {meta['z_lens']:.4g}, but z = {z:g}. Leave z out, "
            "or make the table again.",
            DataWarning,
        )
    return z


def _errors(columns: Any, prefix: str, meta: Mapping[str, Any]) -> dict[str, Any]:
    if (rows := columns.get(prefix + "covariance")) is not None:
        matrix = rows.reshape(len(rows), -1)
        # Rows may have been dropped or sorted, and their columns must go with them.
        matrix = matrix[:, np.asarray(columns["bin"])] if "bin" in columns else matrix
        return {"covariance": matrix, "regions": meta.get("regions") or None}
    if prefix + "error" not in columns:
        raise InputError(f"The table has no column {prefix}error. Pass error or covariance.")
    return {"error": columns[prefix + "error"]}


def _warn_of_other_geometry(
    meta: Mapping[str, Any], cosmo: FLRW | PowerSpectrum | None, angles: bool, as_shear: bool
) -> None:
    if {"distance", "z_lens"} <= meta.keys() and not (angles and as_shear):
        ours = as_cosmology(cosmo)._background.angular_distance(0.0, np.float64(meta["z_lens"]))
        if abs(ours / meta["distance"] - 1) > 1e-3:
            _warn(
                f"The table was made in a cosmology that puts the lens at {meta['distance']:.5g} "
                f"Mpc, but the fit's puts it at {ours:.5g} Mpc. Use one cosmo for both.",
                DataWarning,
            )
    if (angles or as_shear) and meta.get("z_std", 0) > 0.1 * meta.get("z_lens", np.inf):
        _warn(
            f"The stack's lenses lie at z = {meta['z_lens']:.3g} +/- {meta['z_std']:.2g}, so their "
            "sizes on the sky and their shears differ, but the model is one halo. Stack DeltaSigma "
            "with lengths as edges, or narrow the range of redshifts.",
            DataWarning,
        )
