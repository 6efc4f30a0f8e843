"""The tables of radial profiles."""

from typing import TYPE_CHECKING, Any

import astropy.units as u

from ..._boundary import FloatArray

if TYPE_CHECKING:
    from astropy.table import QTable


def shell_table(
    r: FloatArray, inner: FloatArray, outer: FloatArray, columns: dict[str, Any], **meta: object
) -> "QTable":
    """Columns beside their shells' radii in kpc, with what is known of `meta`."""
    from astropy.table import QTable

    radii = {"r": r * u.kpc, "r_inner": inner * u.kpc, "r_outer": outer * u.kpc}
    return QTable(radii | columns, meta={k: v for k, v in meta.items() if v is not None})


def middles(inner: FloatArray, outer: FloatArray) -> FloatArray:
    """The geometric mean of two edges, or half the outer one where the inner is 0."""
    return (inner * outer) ** 0.5 + (inner == 0) * outer / 2
