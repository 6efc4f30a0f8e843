"""What a simulation's table says about itself, outside its numbers."""

import astropy.units as u
from astropy.cosmology.units import littleh

from ..io._api import Fact, FileTable, Statement, redshift_fact, settle, statements

_REDSHIFT = redshift_fact(
    r"particles?|positions|(?:sub)?halo(?:e?s)?|profiles?|densit(?:y|ies)|simulation|box|matter"
    r"|cluster|galaxy|soliton"
)
#: Codes write today's redshift with their rounding error, which is smaller than this.
_ROUNDING = 1e-6
_NAMES = {
    "mass": (u.Msun, r"particle[ _]mass", "m_?p"),
    "box_size": (u.kpc, r"box[ _]?(?:size|length)", "l_?box|box"),
}


def stated_redshift(table: FileTable, given: float | None = None, how: str = "z=") -> float | None:
    """The table's own redshift, in a comment such as "z = 2". A `given` one settles any doubt."""
    found = [
        Statement(x.line) if x.value is not None and x.value < -_ROUNDING else x
        for x in statements(table, _REDSHIFT)
    ]
    own = settle(table, found, "redshift", None if given is None else given * u.one, how)
    return None if own is None or own.value is None else max(float(own.value), 0.0)


def stated_quantity(table: FileTable, name: str, is_given: bool) -> u.Quantity | None:
    """The "mass" of a particle or the "box_size", in a comment such as "box size = 32 Mpc/h"."""
    unit, words, symbols = _NAMES[name]
    facts = (Fact(name, kind, words, symbols) for kind in (unit, unit / littleh))
    plain, with_h = (list(statements(table, fact)) for fact in facts)
    clear = any(statement.value is not None for statement in with_h)
    if is_given and not clear and all(statement.value is None for statement in plain):
        return None
    found = settle(table, with_h if clear else plain, name, None, f"{name}=")
    return None if found is None else found.value
