"""From sums of shapes to a table of bins, with what looks wrong in them.

With the weights w and s = 1 / Sigma_crit, a ring has

    g_t = sum(w e_t) / (K sum(w)),    DeltaSigma = sum(w s e_t) / (K sum(w s^2)),

where K = 1 + <m>, times 2 (1 - <e_rms^2>) for distortions (Mandelbaum et al. 2005, MNRAS 361,
1287). The errors are shape noise, or the jackknife's if there are regions.
"""

import math
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._boundary import FloatArray, Mask
from ..._constants import SURFACE_DENSITY
from ...exceptions import DataWarning, InputError, _warn
from .rings import Rings
from .sums import Sums

_PER_PC2 = u.Msun / u.pc**2
#: The gain in chi^2 at which another convention is clearly the right one. Noise alone reaches it
#: in about one catalogue in five thousand.
_CLEAR = 16.0

_Totals = Mapping[str, FloatArray]


def shear_table(sources: Mapping[str, Any], rings: Rings, flipped: bool) -> QTable:
    """What `ShearCatalogue.profile` returns."""
    sums = Sums(sources, rings)
    _check_coverage(sums, sources, rings)
    kept = _filled_bins(sums.shear["count"], rings)
    # A region without sources is no sample of the jackknife.
    used = np.ix_(sums.shear["count"][:, kept].any(axis=1), kept)
    shear, excess = ({k: v[used] for k, v in s.items()} for s in (sums.shear, sums.excess))
    total = _total(excess or shear)
    radius = total["R"] / total["weight"]
    table = QTable(
        {
            "R": radius * rings.unit,
            "R_inner": rings.edges[:-1][kept] * rings.unit,
            "R_outer": rings.edges[1:][kept] * rings.unit,
        },
        meta=_facts(rings, sums.lens_weight, len(shear["count"]) if rings.regions else 0),
    )
    table["g_t"], table["g_x"], table["error"], covariance = _estimates(shear)
    table["count"] = shear["count"].sum(axis=0).astype(int)
    table["R_std"] = np.sqrt(np.maximum(total["R2"] / total["weight"] - radius**2, 0)) * rings.unit
    covariances = {"covariance": covariance}
    if excess:
        unit = SURFACE_DENSITY.to(_PER_PC2) * _PER_PC2
        *columns, covariance = _estimates(excess)
        for ending, values in zip(("", "_x", "_error"), columns, strict=True):
            table[f"DeltaSigma{ending}"] = values * unit
        table["Sigma_crit"] = total["weight"] / total["efficiency"] * unit
        covariances["DeltaSigma_covariance"] = covariance * unit**2
    if rings.regions:
        # After rows are dropped, this says which of the covariance's columns are left.
        table["bin"] = np.arange(len(table))
        table.update(covariances)
    _warn_of_other_convention(_total(shear), radius, flipped)
    return table


def _total(sums: _Totals) -> _Totals:
    return {name: values.sum(axis=0) for name, values in sums.items()}


def _norm(sums: _Totals) -> FloatArray:
    """The weight times the response of the shapes to a shear: per bin, never per galaxy."""
    response = 1 + sums.get("m", 0.0) / sums["weight"]
    if "variance" in sums:
        response = response * 2 * (1 - sums["variance"] / sums["weight"])
    if (lowest := response.min()) <= 0:
        raise InputError(
            f"In one bin the shapes' mean response to a shear is {lowest:.3g}, which is not "
            "positive. Check m, or use wider bins."
        )
    return sums["weight"] * response


def _estimates(sums: _Totals) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The tangential and the cross signal, the error, and the covariance."""
    total, regions = _total(sums), len(sums["weight"])
    norm = _norm(total)
    covariance = np.diag(total["noise"] / norm**2)
    if regions > 1:
        rest = {name: total[name] - values for name, values in sums.items()}
        each = -(rest["1c"] + rest["2s"]) / _norm(rest)
        each -= each.mean(axis=0)
        covariance = (regions - 1) / regions * each.T @ each
    tangential, cross = -total["1c"] - total["2s"], total["1s"] - total["2c"]
    return tangential / norm, cross / norm, np.sqrt(np.diag(covariance)), covariance


def _facts(rings: Rings, weights: FloatArray, regions: int) -> dict[str, Any]:
    """Plain values under short keys, which survive any file format."""
    facts: dict[str, Any] = {"lenses": int(np.count_nonzero(weights)), "regions": regions}
    if rings.z is not None:
        mean = rings.z[0] + np.average(rings.z - rings.z[0], weights=weights)
        spread = math.sqrt(np.average((rings.z - mean) ** 2, weights=weights))
        facts |= {"z_lens": float(mean), "z_std": spread}
        if rings.cosmo is not None:
            distance = float(rings.cosmo._background.angular_distance(0.0, mean))
            facts |= {"distance": distance, "comoving": rings.comoving}
    return facts


def _check_coverage(sums: Sums, sources: Mapping[str, Any], rings: Rings) -> None:
    span = f"from {rings.edges[0]:.4g} to {rings.edges[-1]:.4g} {rings.unit}"
    advice = "Check the centre, and the units and the order of the catalogue's coordinates."
    if not sums.found.any():
        from astropy.coordinates import angular_separation

        apart = angular_separation(sources["lon"], sources["lat"], rings.lon[0], rings.lat[0])
        near, far = np.degrees([apart.min(), apart.max()])
        outside = apart.min() * rings.scale[0] >= rings.edges[-1]
        raise InputError(
            f"No source lies within the edges, {span}: they are {near:.4g} to {far:.4g} deg from "
            f"the {'first ' * (len(rings.lon) > 1)}centre"
            + (f", which is outside the field. {advice}" if outside else ". Check the edges.")
        )
    if not sums.lens_weight.any():
        raise InputError(
            f"None of the {sums.found.sum():.0f} sources within the edges is behind the lens and "
            "has a weight. Check z_lens, z_margin, and the catalogue's z and weights."
        )
    if lonely := np.count_nonzero(sums.found == 0):
        _warn(
            f"{lonely} of the {len(rings.lon)} centres have no source {span}, and add nothing. "
            "They may be outside the field.",
            DataWarning,
        )
    seen = np.flatnonzero(sums.directions)
    # Thirty sources all fall on one side by chance less than once in a million times.
    if len(rings.lon) == 1 and sums.found[0] >= 30:
        gap = np.diff(seen, append=seen[0] + len(sums.directions)).max()
        if 2 * gap > len(sums.directions):
            _warn(
                "The centre is outside the field, or on its edge: all sources lie to one side, so "
                f"an additive bias of the shapes does not cancel. {advice}",
                DataWarning,
            )


def _filled_bins(counts: FloatArray, rings: Rings) -> Mask:
    """Which bins have an estimate. A jackknife needs one with any region left out."""
    kept = np.count_nonzero(counts, axis=0) > bool(rings.regions)
    if not kept.any():
        raise InputError(
            "No bin has sources in two of the jackknife's regions. Use wider bins, or jackknife=0."
        )
    if not kept.all():
        edges = rings.edges
        spans = ", ".join(f"{edges[i]:.4g} to {edges[i + 1]:.4g}" for i in np.flatnonzero(~kept))
        thin = ", or have sources in only one jackknife region," if counts[:, ~kept].any() else ""
        _warn(
            f"{np.count_nonzero(~kept)} of the {len(kept)} bins are empty{thin} and are left out: "
            f"{spans} {rings.unit}. Use wider bins, or edges within the field.",
            DataWarning,
        )
    return kept


def _warn_of_other_convention(total: _Totals, radius: FloatArray, flipped: bool) -> None:
    """A wrong sign of e2 leaves neither a negative nor a cross signal, so each is tried."""
    # The filter that is matched to an isothermal lens.
    if not (noise := math.sqrt(total["noise"] @ radius**-2)):
        return
    c1, s2, s1, c2 = (
        float(total[name] @ (1 / radius)) / noise for name in ("1c", "2s", "1s", "2c")
    )
    own = -c1 - s2
    others = {
        f"with the other sign of e2. Build the catalogue with flip_e2={not flipped}": s2 - c1,
        "with the other sign of e1, as for x north and y east. Pass -e1": c1 - s2,
        "with the other sign of both e1 and e2. Unless the lens is a void, the angles count from "
        "north: pass -e1 and -e2": c1 + s2,
        "with the axes turned by 45 deg, or e1 and e2 exchanged. Check the columns, and the "
        "frame of the shapes": max(abs(s1 - c2), abs(s1 + c2)),
    }
    remedy, best = max(others.items(), key=lambda item: item[1])
    if best > 2 * own and best**2 - max(own, 0) ** 2 > _CLEAR:
        _warn(
            f"The tangential shear has a signal-to-noise ratio of {own:.1f}, but of {best:.1f} "
            f"{remedy}.",
            DataWarning,
        )
