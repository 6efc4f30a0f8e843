"""Averaging a lensing model over the sources in each radial bin.

A bin's signal is a mean over its sources, and not the value at one radius. So the model is a
weighted sum over four radii in each bin. If only the edges are known, the sources fill the ring
evenly, and the rule is Gauss-Legendre with a weight R. If their mean radius and spread are known
too, it is the Gauss-Jacobi rule of the beta distribution with those two moments.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from scipy.special import roots_jacobi

from ..._boundary import FloatArray, as_quantity
from ..._numerics.quadrature import gauss_legendre
from ...exceptions import InputError
from .bins import same_length

_NODES = 4


class Annuli(NamedTuple):
    """Each bin's edges and, if it is known, the spread of its sources about their mean radius."""

    inner: Any
    outer: Any
    spread: Any = None


def checked_annuli(edges: Any, R: FloatArray, to_length: Callable[..., FloatArray]) -> Annuli:
    """A user's edges in kpc, for bins at the radii R."""
    if not isinstance(edges, Annuli):
        edges = as_quantity(edges, "edges", u.kpc)
        if edges.shape not in ((len(R) + 1,), (len(R), 2)):
            raise InputError(
                f"edges needs {len(R) + 1} values, or an inner and an outer one for each of the "
                f"{len(R)} bins, but has shape {edges.shape}."
            )
        edges = Annuli(*edges.T) if edges.ndim == 2 else Annuli(edges[:-1], edges[1:])
    inner, outer, spread = (
        None if value is None else to_length(value, name, "non-negative")
        for value, name in zip(edges, ("edges", "edges", "R_std"), strict=True)
    )
    same_length(R=R, inner=inner, outer=outer, R_std=spread)
    assert inner is not None
    assert outer is not None
    # The slack keeps a lone source on an edge inside, after a unit conversion.
    if (wrong := (inner >= outer) | (inner * (1 - 1e-9) > R) | (outer * (1 + 1e-9) < R)).any():
        i = int(np.argmax(wrong))
        raise InputError(
            f"R[{i}] is {R[i]:.5g} kpc, but its bin runs from {inner[i]:.5g} to {outer[i]:.5g} "
            "kpc. Give rising edges, in the order of R."
        )
    return Annuli(inner, outer, spread)


def bin_rule(R: FloatArray, annuli: Annuli) -> tuple[FloatArray, FloatArray]:
    """Radii and weights, with one row for each bin, that average a model over the sources.

    Without their spread they cover the bin's area evenly. With it they follow the beta
    distribution of that mean and spread, so a field's edge and its masks are accounted for.
    """
    inner, width = annuli.inner[:, None], (annuli.outer - annuli.inner)[:, None]
    if annuli.spread is None:
        nodes, weights = gauss_legendre(_NODES)
        weights = weights * (inner + width * nodes)
    else:
        mean = np.clip((R[:, None] - inner) / width, 1e-4, 1 - 1e-4)
        variance = np.maximum((annuli.spread[:, None] / width) ** 2, 1e-12)
        # Beyond these limits the sources are at one radius, or on the two edges.
        total = np.clip(mean * (1 - mean) / variance - 1, 1e-2, 900)
        pairs = np.hstack([total * (1 - mean), total * mean]) - 1
        nodes, weights = np.stack([roots_jacobi(_NODES, *pair) for pair in pairs], axis=1)
        nodes = (1 + nodes) / 2
    return inner + width * nodes, weights / weights.sum(axis=1, keepdims=True)
