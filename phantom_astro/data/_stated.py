"""What a simulation's table says about itself, outside its numbers."""

import astropy.units as u
from astropy.cosmology.units import littleh

from ..io._api import Fact, FileTable, settle, statements

_REDSHIFT = Fact("z", u.one, r"(?:at\s)?redshift(?:[ _]z)?|at\sz", "z")
_NAMES = {
    "mass": (u.Msun, r"particle[ _]mass", "m_?p"),
    "box_size": (u.kpc, r"box[ _]?(?:size|length)", "l_?box|box"),
}


def stated_redshift(table: FileTable) -> float | None:
    """The redshift in a comment such as "z = 2"."""
    found = settle(table, list(statements(table, _REDSHIFT)), "redshift", None, "z=")
    # Codes write today's redshift with their rounding error.
    return None if found is None or found.value is None else max(float(found.value), 0.0)


def stated_quantity(table: FileTable, name: str) -> u.Quantity | None:
    """The "mass" of a particle or the "box_size", in a comment such as "box size = 32 Mpc/h"."""
    unit, *patterns = _NAMES[name]
    facts = (Fact(name, kind, *patterns) for kind in (unit, unit / littleh))
    plain, with_h = (list(statements(table, fact)) for fact in facts)
    clear = any(statement.value is not None for statement in with_h)
    found = settle(table, with_h if clear else plain, name, None, f"{name}=")
    return None if found is None else found.value
