"""The one declaration of a parameter: its name, unit, limits, label and default prior.

A profile, a halo, the cosmology and a likelihood all describe their parameters with `Parameter`.
A fit gathers those declarations, and knows nothing else about what the parameters mean.
"""

import math
from dataclasses import dataclass, fields
from typing import Any, Literal

import astropy.units as u

from ._boundary import Domain
from ._distributions import Choice

#: The limits of a parameter that may have any sign.
UNLIMITED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Parameter:
    """A named number that a model depends on. Plain floats that stand for it are in `unit`."""

    name: str
    unit: u.UnitBase = u.one
    #: What a fit does unless told otherwise: a prior, or a value to hold it at. With None, a fit
    #: has the parameter only if the user names it.
    prior: Choice | None = None
    #: Its physical range, at which every prior is cut.
    limits: tuple[float, float] = (0.0, math.inf)
    #: Whether a parameter with a lower limit of 0 may be 0.
    domain: Domain = "positive"
    #: LaTeX, without dollar signs. By default the name is spelled out.
    label: str = ""
    #: Whether it is plotted on a logarithmic axis, whatever its prior.
    log: bool = False
    #: For a plain number, a unit that it may also be given in.
    implied_unit: u.UnitBase | None = None
    #: Whether a posterior's highest peak may be a narrow one at the low end of its prior.
    peaks_when_low: bool = False
    #: Whether data are expected to leave it against its prior's bounds. That is then only a note.
    fills_prior: bool = False

    # The rest describe it as an option of `Halo.profile`, and of a fit's halo.
    #: What `Halo.profile` takes; None if it follows from the halo, or is `needed`.
    default: float | bool | str | None = None
    needed: bool = False
    #: False for a flag or an object, which a fit cannot vary.
    numeric: bool = True
    #: The options that replace it.
    rivals: tuple[str, ...] = ()
    #: What a fit takes in place of a number.
    words: tuple[str, ...] = ()
    only: Literal["", "halo", "fit"] = ""

    @property
    def positive(self) -> bool:
        """Whether it ranges from 0 upwards, and may not be 0 itself."""
        return self.domain == "positive" and self.limits[0] == 0

    def changed(self, **changes: Any) -> "Parameter":
        """A copy with other values in these fields.

        Parameters
        ----------
        **changes
            New values, by the names of the fields.

        Returns
        -------
        Parameter
            The copy.
        """
        return Parameter(**{name: getattr(self, name) for name in _FIELDS} | changes)


_FIELDS = tuple(field.name for field in fields(Parameter))
_LABELLED: list[Parameter] = []


def declare(name: str, unit: u.UnitBase = u.one, *values: Any, **named: Any) -> Parameter:
    """A `Parameter` whose label `declared_label` can find. Call it at import only."""
    _LABELLED.append(parameter := Parameter(name, unit, *values, **named))
    return parameter


def declared_label(name: str, unit: u.UnitBase) -> str | None:
    """The label of one of the package's own parameters, for a table that has only its name.

    With another kind of unit the name is a user's, and has none.
    """
    found = (p.label for p in _LABELLED if p.name == name and p.unit.is_equivalent(unit))
    return next(found, None)
