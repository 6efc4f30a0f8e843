"""A LaTeX symbol and a display unit for any parameter. It needs no matplotlib.

A symbol comes from the table here for derived quantities, from the parameter's own declaration, or
else from spelling its name: "rho_s" becomes a Greek letter with a subscript.
"""

import re
from typing import NamedTuple

import astropy.units as u

from .._constants import DENSITY
from .._parameter import declared_label

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|"
    "psi|omega|Gamma|Delta|Theta|Lambda|Sigma|Phi|Psi|Omega"
)
#: The symbols of derived quantities and statistics, by the kind of unit that they presume. A
#: parameter's symbol is part of its declaration.
_SYMBOLS: dict[u.UnitBase, dict[str, str]] = {
    u.Msun: {"M_half": r"M_{1/2}", "soliton_mass": r"M_{\mathrm{sol}}"},
    u.kpc: {"R200": r"R_{\mathrm{200c}}", "radius": "R"},
    u.one: {
        "distance_ratio": r"D/D_{\mathrm{listed}}",
        "log_posterior": r"\ln p",
        "log_evidence": r"\ln Z",
        "log_bayes_factor": r"\Delta\ln Z",
        "chi2": r"\chi^2",
        "reduced_chi2": r"\chi^2_{\nu}",
        "n_free": "k",
        "n_points": "N",
        "aic": r"\mathrm{AIC}",
        "bic": r"\mathrm{BIC}",
        "delta_aic": r"\Delta\mathrm{AIC}",
        "delta_bic": r"\Delta\mathrm{BIC}",
    },
}
_UNITS = {
    u.deg: r"\mathrm{deg}",
    u.Msun: r"\mathrm{M_{\odot}}",
    DENSITY: r"\mathrm{M_{\odot}\,kpc^{-3}}",
}


class Label(NamedTuple):
    """How a quantity is shown."""

    #: LaTeX, without dollar signs.
    symbol: str
    unit: u.UnitBase = u.one
    #: Whether an axis shows its logarithm.
    log: bool = False

    def math(self, power: int = 0) -> str:
        """The symbol and the unit, times 10^power, as LaTeX without dollar signs."""
        unit = r"\,".join(filter(None, [f"10^{{{power}}}" * bool(power), unit_math(self.unit)]))
        return (r"\log_{10}\," * self.log) + self.symbol + (rf"\ [{unit}]" if unit else "")


def unit_math(unit: u.UnitBase) -> str:
    """A unit as LaTeX without dollar signs; empty if there is none."""
    if unit == u.one:
        return ""
    return _UNITS.get(unit) or unit.to_string("latex_inline").strip("$")


def known_symbol(name: str, unit: u.UnitBase) -> str | None:
    """The symbol of one of our names. With another kind of unit it is a user's, and has none."""
    found = (names.get(name) for kind, names in _SYMBOLS.items() if kind.is_equivalent(unit))
    return next(filter(None, found), None) or declared_label(name, unit)


def symbol(name: str, unit: u.UnitBase) -> str:
    """The symbol of any name."""
    return known_symbol(name, unit) or spelled(name)


def spelled(name: str) -> str:
    """A name as mathematics: "rho_s" is a Greek letter with a subscript, "my_factor" is words."""
    head, _, tail = name.partition("_")
    if match := re.fullmatch(r"([A-Za-z]+)(\d+)", name):
        head, tail = match.groups()
    if _GREEK.fullmatch(head):
        head = "\\" + head
    elif not (len(head) == 1 and head.isalpha()):
        return upright(name)
    return f"{head}_{{{upright(tail)}}}" if tail else head


def upright(text: str) -> str:
    """Words within mathematics, less whatever LaTeX would take for a command."""
    return r"\mathrm{" + (r"\ ".join(re.findall(r"(?:[^\W_]|[-+.,/()])+", text)) or "?") + "}"


def tagged(math: str, tag: str) -> str:
    """A symbol with the name of the data set or of the component that it belongs to."""
    return rf"{math}\,({upright(tag)})"
