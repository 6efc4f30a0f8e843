"""A concentration-mass relation that follows the fit's cosmology and particle.

Each row gets the relation of its own cosmology. If only the particle's mass is free, which is the
usual case, ln c is tabulated once in that mass and the halo's, and a spline takes the place of a
new power spectrum for each row.
"""

import math
from collections.abc import Collection
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ..._boundary import Floats
from ...cosmology._api import PARTICLE, VARIABLE, cosmology_of, varied
from ...halo._api import HaloBatch
from ...relations import Concentration
from ...relations._api import with_cosmology
from .._priors.parameters import Values
from .._priors.relations import ConcentrationRelation, ScalingRelation
from .._priors.space import ParameterSpace
from .cosmology import MASS_OF, FitCosmology

if TYPE_CHECKING:
    from scipy.interpolate import RectBivariateSpline

#: The ranges of the table, in log10 of the particle's mass and of the halo's, and its steps a
#: decade.
_PARTICLES, _HALOES, _STEPS = (-6, 8), (4, 18), 8


def following(
    relation: ScalingRelation, names: Collection[str], space: ParameterSpace
) -> ScalingRelation:
    """The relation for a fit in which these parameters may change the cosmology.

    A model of cold dark matter stays so, whatever the particle.
    """
    if not isinstance(relation, ConcentrationRelation):
        return relation
    cosmo = relation.model.cosmo
    names = [
        name
        for name in VARIABLE
        if name in names
        and name in space.declared
        and (name not in PARTICLE or getattr(cosmo, MASS_OF[name]) is not None)
    ]
    if not names:
        return relation
    own = FitCosmology(cosmo, names, space)
    model = with_cosmology(relation.model, cosmology_of(own.fiducial))
    relation = relation._replaced(model=model, follows=tuple(names))
    return FollowingRelation(relation, own, space) if own.free else relation


class FollowingRelation(ConcentrationRelation):
    """The relation in each row's own cosmology."""

    _cosmology: FitCosmology
    #: If only the particle's mass is free, its name and the decades of it to tabulate.
    _tabulated: tuple[str, int, int] | None = None

    def __init__(
        self, relation: ConcentrationRelation, cosmology: FitCosmology, space: ParameterSpace
    ) -> None:
        self._set(**relation.__getstate__(), _cosmology=cosmology)
        if (free := list(cosmology.free)) in (["m22"], ["m_wdm"]):
            prior, scale = space.marginals[free[0]], cosmology.free[free[0]]
            low, high = np.log10(scale * prior.value(prior.quantile(np.array([1e-9, 1 - 1e-9]))))
            decades = max(math.floor(low), _PARTICLES[0]), min(math.ceil(high), _PARTICLES[1])
            self._set(_tabulated=(free[0], *decades))

    def _uncontracted(self, p: Values, haloes: HaloBatch) -> Floats:
        if self._tabulated and (table := _table(self.model, float(haloes.z), *self._tabulated)):
            ((name, scale),) = self._cosmology.free.items()
            return np.exp(table.ev(np.log10(scale * p[name]), np.log10(haloes.mass)))
        return self._model_at(p)._evaluate(haloes.mass, haloes.z)

    def _model_at(self, p: Values) -> Concentration:
        return with_cosmology(self.model, cosmology_of(self._cosmology.at(p)[0]))


@lru_cache(maxsize=8)
def _table(
    model: Concentration, z: float, name: str, low: int, high: int
) -> "RectBivariateSpline | None":
    """A spline of ln c in log10 of the two masses; None if the model breaks down somewhere."""
    from scipy.interpolate import RectBivariateSpline

    rows, columns = (np.linspace(a, b, _STEPS * (b - a) + 1) for a, b in ((low, high), _HALOES))
    with np.errstate(all="ignore"):
        each = (with_cosmology(model, varied(model.cosmo, {name: 10**row})[0]) for row in rows)
        ln_c = np.log(np.array([one._evaluate(10**columns, z) for one in each]))
    return RectBivariateSpline(rows, columns, ln_c) if np.isfinite(ln_c).all() else None
