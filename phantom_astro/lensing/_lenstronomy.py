"""Lenses in the terms of lenstronomy, whose lengths are arcseconds and whose Sigma is kappa.

Each part of each lens becomes one model: an exact one if lenstronomy has it, or else Gaussians.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._boundary import Floats, plain
from .._registry import warn_once
from ..exceptions import InputError
from ..profiles import NFWProfile, PointMass, Profile, TabulatedProfile, TruncatedNFWProfile
from ._gaussians import TOLERANCE, gaussian_expansion
from ._sky import ARCSEC_PER_RAD

#: A `Lens`, whose module imports this one.
AnyLens: TypeAlias = Any

NFW_MODELS = {NFWProfile: "NFW", TruncatedNFWProfile: "TNFW"}
#: In arcsec. lenstronomy takes any smaller radius for this one.
_SMALLEST = 1e-5


def nfw_arguments(profile: Profile, per_kpc: Floats, efficiency: Floats) -> dict[str, Floats]:
    """The arguments of "NFW" or "TNFW", given the arcsec per kpc and 1 / Sigma_crit."""
    values = profile._values
    # Both models are normalised by the untruncated profile's deflection at r_s.
    whole = NFWProfile._from_floats(rho_s=values["rho_s"], r_s=values["r_s"])
    inside = whole._mean_surface_density(values["r_s"]) * efficiency
    found = {"Rs": values["r_s"] * per_kpc, "alpha_Rs": values["r_s"] * per_kpc * inside}
    if "r_t" in values:
        found["r_trunc"] = values["r_t"] * per_kpc
    return {name: plain(value) for name, value in found.items()}


def export(
    lenses: Sequence[AnyLens], R_min: float | None, R_max: float | None
) -> tuple[list[str], list[dict[str, Floats]]]:
    """The names and arguments of models for every part of every lens, good between two radii."""
    warnings: list[str] = []
    models = [model for lens in lenses for model in _models(lens, R_min, R_max, warnings)]
    warn_once(warnings)
    return [name for name, _ in models], [arguments for _, arguments in models]


def _models(
    lens: AnyLens, R_min: float | None, R_max: float | None, warnings: list[str]
) -> Iterator[tuple[str, dict[str, Floats]]]:
    lens._refuse_stack("A lenstronomy model")
    deflector, (shrink, boost) = lens._deflector, lens._scaling
    per_kpc, q = float(ARCSEC_PER_RAD / lens._distance), float(deflector.q)
    position = complex(deflector.position) * per_kpc
    place = {"center_x": position.real, "center_y": position.imag}
    # From here on, lengths and surface densities are those of the spherical profile.
    per_kpc, efficiency = per_kpc / float(shrink), float(lens._sources.efficiency * boost)
    whole = lens._sphere
    for profile in whole.parts if isinstance(whole, whole._sum_class) else [whole]:
        if isinstance(profile, PointMass):
            ring = math.sqrt(profile._total_mass() * efficiency / math.pi)
            yield "POINT_MASS", {"theta_E": ring * per_kpc, **place}
        elif type(profile) in NFW_MODELS and q == 1:
            yield NFW_MODELS[type(profile)], nfw_arguments(profile, per_kpc, efficiency) | place
        else:
            low, high = _range(profile, R_min, R_max, float(shrink), _SMALLEST / per_kpc, warnings)
            # A circle of either radius crosses contours this far beyond it.
            found = gaussian_expansion(profile, low * math.sqrt(q), high / math.sqrt(q))
            if found.worst > TOLERANCE:
                start, stop = (radius * per_kpc for radius in found.missed)
                warnings.append(
                    f"Gaussians cannot follow {profile!r} to {TOLERANCE:g} from {start:.3g} to "
                    f"{stop:.3g} arcsec, where it has an edge or a bend: the "
                    + ", ".join(f"{k} is off by up to {v:.2g}" for k, v in found.errors.items())
                    + ". If your images lie elsewhere, say where with R_min and R_max."
                )
            sigma = found.widths * per_kpc
            gaussians = {"amp": 2 * math.pi * sigma**2 * found.peaks * efficiency, "sigma": sigma}
            if q == 1:
                yield "MULTI_GAUSSIAN", gaussians | place
            else:
                e = complex((1 - q) / (1 + q) * deflector.axis**2)
                shape = {"e1": e.real, "e2": e.imag}
                yield "MULTI_GAUSSIAN_ELLIPSE_KAPPA", gaussians | shape | place


def _range(
    profile: Profile,
    R_min: float | None,
    R_max: float | None,
    shrink: float,
    smallest: float,
    warnings: list[str],
) -> tuple[float, float]:
    """The radii of the spherical profile between which to follow it."""
    low, high = float(min(profile._scales)), float(max(profile._scales))
    if not isinstance(profile, TabulatedProfile) and profile._lengths:
        low, high = 0.01 * low, 30 * high
    low = max(low, smallest) if R_min is None else R_min * shrink
    high = high if R_max is None else R_max * shrink
    if low >= high:
        raise InputError(
            f"R_min must be below R_max, but for {profile!r} they are {low / shrink:.3g} and "
            f"{high / shrink:.3g} kpc. Give both."
        )
    profile._check_radii(np.array([low, high]), "R_min or R_max")
    if low < smallest:
        warnings.append(
            f"R_min is inside {_SMALLEST:g} arcsec, which lenstronomy does not resolve."
        )
    return low, high
