"""A batch of parameter values, with the haloes that they describe."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

from .._boundary import Floats
from ..halo._api import Constraint, HaloBatch, is_missing
from ..profiles import Profile


@dataclass(frozen=True)
class Trial:
    """What the prior and the likelihoods are evaluated on. Its arrays are columns, or scalars."""

    #: The parameters by their names in the fit, and what the data say of the galaxy.
    values: Mapping[str, Floats]
    #: The masses and concentrations, unless the profile's own parameters are fitted.
    haloes: HaloBatch | None
    halo: Profile
    #: Negative where the halo is of each kind that the prior leaves out.
    margins: Mapping[Constraint, Floats]
    #: The other mass beside the halo, by name.
    components: Mapping[str, Profile]
    #: For each likelihood, its parameters under its own names, and what follows from them.
    nuisances: list[dict[str, Floats]]

    @property
    def missing(self) -> Floats:
        """Where the profile cannot hold such a halo."""
        return self.haloes is not None and is_missing(self.halo)

    @property
    def parts(self) -> dict[str, Profile]:
        """The halo and the components."""
        return {"halo": self.halo, **self.components}


def total_of(parts: Mapping[str, Any]) -> Profile:
    """The sum of these profiles."""
    return reduce(Profile.__add__, parts.values())
