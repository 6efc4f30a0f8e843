"""Lensing profiles as other pipelines write them, under the column names of our own tables.

A table is recognised by its column names. One of dsigma lists only the edges of its rings, so R is
each ring's area-weighted mean radius. One of KiDS has h in the names of its units; that is
converted to the fit's cosmology, and the signal and its error are divided by the calibration 1 + K.
"""

import re
from collections.abc import Mapping

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from ..._boundary import to_number
from ...cosmology._api import Cosmology
from ...exceptions import InputError

#: KiDS's heading of the signal, which says for which Hubble constant the table was made.
_KIDS_SIGNAL = re.compile(r"ESD_t\(h(\d+)\*M_sun/pc\^2\)")
_KIDS_RADIUS = re.compile(r"Radius\(([kM]?pc)\)")


def in_our_terms(table: Table, cosmo: Cosmology, options: Mapping[str, object]) -> Table:
    """A table of dsigma or of KiDS with our columns; any other table as it is."""
    if {"rp_min", "rp_max", "ds"} <= set(table.colnames) and "R" not in table.colnames:
        return _from_dsigma(QTable(table, copy=False), options)
    signal = next(filter(None, map(_KIDS_SIGNAL.fullmatch, table.colnames)), None)
    return table if signal is None else _from_kids(table, signal, cosmo)


def _from_dsigma(table: QTable, options: Mapping[str, object]) -> QTable:
    if "comoving" not in options:
        raise InputError(
            "This is a table of dsigma, which does not say whether its lengths and areas are "
            "comoving. They are by default: pass comoving=True, or False if you gave dsigma that."
        )
    if bare := [
        name for name in ("rp_min", "rp_max", "ds") if getattr(table[name], "unit", None) is None
    ]:
        raise InputError(
            f"The column {bare[0]} of this table of dsigma has no unit. Set it, as in "
            "table['ds'].unit = u.Msun / u.pc**2, with littleh if you ran dsigma with H0 = 100."
        )
    inner, outer = table["rp_min"], table["rp_max"]
    # Pairs fill a ring's area evenly, and this is their mean radius.
    found = {"R": 2 / 3 * (outer**3 - inner**3) / (outer**2 - inner**2), "DeltaSigma": table["ds"]}
    found |= {"R_inner": inner, "R_outer": outer}
    if "ds_err" in table.colnames:
        found["DeltaSigma_error"] = table["ds_err"]
    z = np.asarray(table.columns.get("z_l", []), dtype=float)
    # The lenses' mean redshift differs a little from ring to ring, and is NaN in an empty one.
    meta = {"z_lens": float(np.nanmedian(z))} if np.isfinite(z).any() else {}
    return QTable(found, meta=meta)


def _from_kids(table: Table, signal: re.Match[str], cosmo: Cosmology) -> QTable:
    radius = next(filter(None, map(_KIDS_RADIUS.fullmatch, table.colnames)), None)
    error = signal[0].replace("ESD_t", "error")
    if radius is None or not {error, "bias(1+K)"} <= set(table.colnames):
        raise InputError(
            f"A table of KiDS needs the columns Radius(Mpc), {error} and bias(1+K), but this one "
            f"has {', '.join(table.colnames)}."
        )
    # Its radii hold for the same Hubble constant as its signal, though the heading omits that.
    h = cosmo.H0.value / float(signal[1])
    R, values, sigma, bias = (
        to_number(table[name], name, domain="finite" if name == signal[0] else "positive")
        for name in (radius[0], signal[0], error, "bias(1+K)")
    )
    unit = h / bias * u.Msun / u.pc**2
    lengths = R / h * u.Unit(radius[1])
    return QTable({"R": lengths, "DeltaSigma": values * unit, "DeltaSigma_error": sigma * unit})
