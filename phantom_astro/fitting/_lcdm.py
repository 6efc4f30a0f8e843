"""Priors that tie a galaxy's halo to the scaling relations of cold dark matter."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._boundary import Floats
from .._frozen import Frozen
from .._registry import unknown_name
from ..cosmology._api import as_cosmology, parse_mdef
from ..exceptions import InputError
from ..halo._api import Haloes, bound_relation
from ..profiles._api import einasto_alpha
from ..relations import Concentration
from ..relations._api import dutton14_peak_height
from ._curve_haloes import HaloFamily
from ._parameters import Values
from ._priors import to_dex

#: The mass definition of rotation-curve fits.
MDEF = parse_mdef("200c")
#: Widths in dex about each relation, those of Li et al. 2020.
SCATTER = {"stellar_mass": 0.15, "concentration": 0.11, "alpha": 0.16}


def moster13(mass: Floats) -> Floats:
    """The stellar mass of a halo of M200 = `mass` today, in Msun (Moster et al. 2013, Eq. 2)."""
    y = mass / 10**11.59
    return 2 * 0.0351 * mass / (y**-1.376 + y**0.608)


class Ties(Frozen):
    """Gaussians in the logarithm of the stellar mass, the concentration and Einasto's alpha."""

    #: The width of each one that applies, in dex.
    widths: dict[str, float]
    relation: Concentration | None

    def __init__(self, widths: Mapping[str, float], relation: Concentration | None) -> None:
        self._set(widths=dict(widths), relation=relation)

    def log_density(self, p: Values, haloes: Haloes) -> Floats:
        """Up to a constant, for the values of `Galaxy.completed`."""
        total: Floats = 0.0
        for name, width in self.widths.items():
            total = total + np.log10(p[name] / self.centre(name, haloes)) ** 2 * (-0.5 / width**2)
        return total

    def centre(self, name: str, haloes: Haloes) -> Floats:
        """The median of the tied quantity for these haloes."""
        if name == "stellar_mass":
            return moster13(haloes.mass)
        if name == "alpha":
            return einasto_alpha(dutton14_peak_height(haloes.mass * haloes.background.h))
        assert self.relation is not None
        return self.relation._evaluate(haloes.mass, haloes.z)

    def in_words(self, name: str) -> str:
        """The tie on a quantity, or nothing if it has none."""
        if name not in self.widths:
            return ""
        sources = {"stellar_mass": "moster13", "alpha": "dutton14"}
        source = sources.get(name) or getattr(self.relation, "model", "")
        return f"{source} ({self.widths[name]:g} dex)"

    @property
    def references(self) -> list[str]:
        """The works to cite."""
        found = [] if self.relation is None else list(self.relation.references)
        if "stellar_mass" in self.widths:
            found.append("Moster, Naab & White 2013, MNRAS 428, 3121")
        if "alpha" in self.widths:
            found += Concentration.models["dutton14"].references
        return found


def lcdm_ties(
    family: HaloFamily,
    source: Any,
    chosen: Collection[str],
    *,
    stars_known: bool,
    concentration: Any,
    scatter: Any,
) -> Ties:
    """The ties that suit this halo and galaxy. A parameter that the user has set is not tied.

    `source` is the user's cosmology or spectrum.
    """
    relation = None
    if concentration is not None:
        if "concentration" in chosen:
            raise InputError(
                "concentration names a relation, but parameters['concentration'] replaces it. "
                "Give one of the two."
            )
        if not isinstance(concentration, str | Concentration):
            raise InputError(
                f"concentration must be a key of Concentration.models or a Concentration, but got "
                f"{concentration!r}. To fix it, use parameters={{'concentration': value}}."
            )
        relation = bound_relation(Concentration, concentration, source, MDEF)
    elif family.relation is not None and "concentration" not in chosen:
        key, options = family.relation
        relation = Concentration(as_cosmology(source)._cdm, key, mdef=MDEF.name, **options)
    applies = {
        "stellar_mass": stars_known and family.whole and not {"M200", "V200"} & set(chosen),
        "concentration": relation is not None,
        "alpha": family.key == "einasto" and "alpha" not in chosen,
    }
    if not isinstance(scatter, Mapping | None):
        raise InputError(
            f"scatter must map names to widths in dex, as in scatter={{'concentration': 0.16}}, "
            f"but got {scatter!r}."
        )
    widths = dict(SCATTER)
    for name, value in (scatter or {}).items():
        if name not in SCATTER:
            raise unknown_name("scatter", name, SCATTER)
        widths[name] = to_dex(value, f"scatter[{name!r}]")
    return Ties({name: width for name, width in widths.items() if applies[name]}, relation)
