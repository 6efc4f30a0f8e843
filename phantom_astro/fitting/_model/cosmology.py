"""The parameters of the cosmology and of the particle, which all of a fit's data share."""

from collections.abc import Collection, Mapping

import numpy as np

from ..._boundary import Flags
from ..._frozen import Frozen
from ..._parameter import Parameter
from ...cosmology._api import PARTICLE, VARIABLE, Cosmology, as_cosmology, varied
from ...halo._api import CROSS_SECTION
from ...linear import PowerSpectrum
from ...linear._api import spectrum_for
from .._likelihoods.base import Traits
from .._priors.parameters import Values
from .._priors.space import ParameterSpace

Source = Cosmology | PowerSpectrum

#: The names that stand for one thing, whoever declares them.
PARTICLE_PARAMETERS = {name: VARIABLE[name] for name in sorted(PARTICLE)} | {
    CROSS_SECTION.name: CROSS_SECTION
}
#: The mass that each of the particle's parameters goes with.
MASS_OF = {"m22": "m22", "f_fdm": "m22", "m_wdm": "m_wdm", "f_wdm": "m_wdm"}


def common_names(
    traits: Mapping[str, Traits],
    needs_cosmology: bool,
    cosmo: Cosmology | None,
    named: Collection[str],
) -> set[str]:
    """The likelihoods' names that are those of the particle, or else of the cosmology.

    Unless a likelihood needs the cosmology, one may have an "H0" of its own, which stays apart. So
    does a particle that `cosmo` and the other `named` parameters leave no room for, and any name
    with another kind of unit.
    """
    known = ({**VARIABLE} if needs_cosmology else {}) | PARTICLE_PARAMETERS
    declared = [p for each in traits.values() for p in each.parameters if p.name in known]
    foreign = {p.name for p in declared if not p.unit.is_equivalent(known[p.name].unit)}
    found = {p.name for p in declared} - foreign
    if needs_cosmology:
        return found
    has = {
        k for k in MASS_OF.values() if k in {*found, *named} or getattr(cosmo, k, None) is not None
    }
    apart = {name for name, mass in MASS_OF.items() if has != {mass} and name not in named}
    return found - (apart if cosmo is not None else MASS_OF.keys() - {*named})


def cosmological_parameters(
    named: Collection[str], others: Collection[str], halo: Collection[str], is_seen: bool
) -> list[Parameter]:
    """Those of the `named` parameters that change the cosmology.

    `others` has the names that stand for something else. The boson mass of a `halo` with a soliton
    changes the cosmology only if that `is_seen` by a likelihood, or needed by another parameter.
    """
    wanted = {*named} - {*others, *halo}
    wanted |= PARTICLE & {*halo} if is_seen or "f_fdm" in wanted else set()
    return [parameter for name, parameter in VARIABLE.items() if name in wanted]


class FitCosmology(Frozen):
    """A cosmology in which some of a fit's parameters replace its own.

    Parameters
    ----------
    source : Cosmology or PowerSpectrum
    names : collection of str
        The fit's parameters that act on it.
    space : ParameterSpace
    """

    #: With the held values, and the free ones at the medians of their priors.
    fiducial: Source
    #: For each free name, the factor from the fit's unit to the cosmology's.
    free: dict[str, float]

    def __init__(self, source: Source, names: Collection[str], space: ParameterSpace) -> None:
        scales = {name: space.declared[name].unit.to(VARIABLE[name].unit) for name in names}
        self._set(fiducial=source, free={k: scales[k] for k in names if k in space.marginals})
        if names:
            typical = space.scalars(space.medians[0])
            changes = {k: float(typical[k] * scales[k]) * VARIABLE[k].unit for k in names}
            # This refuses, with the remedy, what no value could mend, such as f_wdm without m_wdm.
            self._set(fiducial=in_cosmology(source, as_cosmology(source).clone(**changes)))

    def at(self, p: Values) -> tuple[Source, Flags]:
        """The cosmologies for columns or scalars of values, and where none can exist."""
        if not self.free:
            return self.fiducial, False
        floats = {name: np.multiply(p[name], scale) for name, scale in self.free.items()}
        cosmo, impossible = varied(as_cosmology(self.fiducial), floats)
        return in_cosmology(self.fiducial, cosmo), impossible


def in_cosmology(source: Source, cosmo: Cosmology) -> Source:
    """Another cosmology, or the user's power spectrum with its models kept, in that one."""
    return spectrum_for(source, cosmo) if isinstance(source, PowerSpectrum) else cosmo
