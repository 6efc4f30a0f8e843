"""Translate one of astropy's FLRW cosmologies into our constructor arguments."""

from typing import Any

import numpy as np
from astropy.cosmology import FLRW, FlatFLRWMixin

from ..exceptions import InputError

_PROBE_REDSHIFTS = np.array([0.1, 0.5, 1.0, 3.0, 10.0, 100.0])


def astropy_arguments(other: FLRW) -> dict[str, Any]:
    """The same background in our parameters, with sigma8 and ns from `meta` if it has them."""
    wa = getattr(other, "wa", 0.0)
    if hasattr(other, "wp"):
        w0 = other.wp + wa * (1 / (1 + float(other.zp.value)) - 1)
    else:
        w0 = getattr(other, "w0", -1.0)
    meta = dict(other.meta)
    # They become parameters; a second copy in meta would go stale on clone.
    sigma8, n, ns = (meta.pop(key, None) for key in ("sigma8", "n", "ns"))
    return {
        "H0": other.H0,
        "Om0": other.Om0,
        "Ode0": None if isinstance(other, FlatFLRWMixin) else other.Ode0,
        "Tcmb0": other.Tcmb0,
        "Neff": other.Neff,
        "m_nu": other.m_nu,
        "Ob0": other.Ob0 or 0.0,
        "w0": w0,
        "wa": wa,
        "wz": getattr(other, "wz", 0.0),
        "sigma8": sigma8,
        "ns": n if ns is None else ns,
        "name": other.name,
        "meta": meta,
    }


def check_same_expansion(ours: FLRW, other: FLRW) -> None:
    """Refuse a user's FLRW subclass whose physics our parameters do not capture."""
    if type(other).__module__.startswith("astropy."):
        return
    if not np.allclose(ours.efunc(_PROBE_REDSHIFTS), other.efunc(_PROBE_REDSHIFTS), 1e-7, 0):
        raise InputError(
            f"The expansion history of this {type(other).__name__} does not follow "
            "w = w0 + wa z/(1+z) + wz z. Build a Cosmology with the closest w0, wa and wz."
        )
