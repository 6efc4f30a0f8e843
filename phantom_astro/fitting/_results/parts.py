"""The components, the data's parameters and the contraction of a stored fit, at any of its rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy.table import QTable

from ..._boundary import Floats
from ...data import RotationCurve
from ...profiles import Profile
from ...profiles._api import Disk
from .._likelihoods.galaxy import Galaxy
from .._model.components import components_at
from .._model.contraction import contracted_halo
from .._records import table_name


class StoredRows(NamedTuple):
    """Some rows of a fit's table "samples" or "best", as floats."""

    record: Mapping[str, Any]
    tables: Mapping[str, QTable]
    source: str
    #: What to take of each column: an index that leaves the shape (n, 1), or 0 for one value.
    index: Any

    def column(self, name: str) -> Floats:
        """A free, derived or held quantity."""
        table = self.tables[self.source]
        values = (table if name in table.colnames else self.tables["best"])[name]
        return np.broadcast_to(np.asarray(values, dtype=float), len(table))[self.index]

    def components(self, best: Mapping[str, Profile | Disk]) -> dict[str, Profile | Disk]:
        """The components, from those at the maximum."""
        names = [f"{label}_{name}" for label, part in best.items() for name in part.parameters]
        return components_at(best, {name: self.column(name) for name in names})

    def nuisance(self, number: int) -> dict[str, Floats]:
        """A data set's parameters, under its own names and in its own units."""
        names, known = self.record["data_sets"][number]["parameters"], self.tables["best"].colnames
        return {own: scale * self.column(k) for own, (k, scale) in names.items() if k in known}

    def contracted(self, halo: Profile, best: Mapping[str, Profile | Disk]) -> Profile:
        """The halo of these rows as the data saw it, given the components at the maximum."""
        settings = self.record["settings"]
        if (key := settings.get("contraction")) is None:
            return halo
        values = {}
        if (number := self.record["baryons_from"]) is not None:
            curve = RotationCurve.read(self.tables[table_name("data", number)])
            values = Galaxy(curve).completed(self.nuisance(number))
        baryons, matter = (
            self.column(k) if k in self.record["cosmological"] else settings["cosmology"][k]
            for k in ("Ob0", "Om0")
        )
        fraction = np.divide(baryons, matter)
        return contracted_halo(key, halo, self.components(best), values, fraction)
