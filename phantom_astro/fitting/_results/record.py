"""What a fit's result holds: its tables and its record, and all that is read straight from them."""

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._boundary import FloatArray, Floats
from ..._frozen import Frozen
from ..._registry import unknown_name
from ...cosmology._api import Cosmology
from ...exceptions import DataWarning, InputError, _warn
from ...io._api import printable
from ...plotting._api import Label
from ...profiles import Profile
from ...profiles._api import Disk
from .._records import rebuild_component, rebuild_cosmology, rebuild_profile, table_name
from .._system import with_one_cosmology
from .labels import fit_labels
from .migrations import lensing_profiles, upgraded
from .parts import StoredRows
from .tables import Summary

_QUANTILES = {"q025": 0.025, "q16": 0.16, "median": 0.5, "q84": 0.84, "q975": 0.975}


class _Best(dict[str, Any]):
    """A dict whose error for an unknown key lists the known ones."""

    def __missing__(self, name: str) -> Any:
        raise unknown_name("parameter", name, self)


def as_row(table: QTable) -> dict[str, u.Quantity]:
    """A table of one row as a dict of Quantities and numbers."""
    row = {name: table[name][0] for name in table.colnames}
    return _Best({k: v.copy() if hasattr(v, "unit") else v.item() for k, v in row.items()})


class FitRecord(Frozen):
    """The data of a `FitResult`, without the methods that draw, export and store them."""

    _tables: dict[str, QTable]
    _record: dict[str, Any]

    def __init__(self) -> None:
        raise TypeError("A FitResult comes from a fitter's run(), or from FitResult.read(path).")

    @classmethod
    def _from_parts(
        cls, tables: Mapping[str, QTable], record: Mapping[str, Any], **at_hand: object
    ) -> Self:
        """Join the tables and the JSON-safe record; `at_hand` may hold `_halo` and `cosmo`."""
        result = cls.__new__(cls)
        result._set(_tables=dict(tables), _record=upgraded(record, tables["samples"]))
        for table in (table for name, table in tables.items() if not name.startswith("data")):
            for column in table.itercols():
                column.flags.writeable = False
        result.__dict__.update(at_hand)
        return result

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(self._from_parts(state["_tables"], state["_record"]).__dict__)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FitRecord):
            return NotImplemented
        ours, theirs = self._tables["samples"], other._tables["samples"]
        return self._record == other._record and all(
            np.array_equal(ours[name], theirs[name], equal_nan=True) for name in ours.colnames
        )

    def __hash__(self) -> int:
        return hash((self.name, self.model, self.seed, self._record["chi2"]))

    @property
    def name(self) -> str:
        """What was fitted, such as the galaxy; empty if it has no name."""
        return self._record["name"]

    @property
    def model(self) -> str:
        """The halo model's key, or "cosmology" if the fit has no halo."""
        return self._record["settings"]["model"]

    @property
    def seed(self) -> int:
        """The seed that repeats this result."""
        return self._record["seed"]

    @property
    def settings(self) -> dict[str, Any]:
        """The fitter's options, priors, cosmology and run options, as JSON-safe values."""
        return copy.deepcopy(self._record["settings"])

    @property
    def best(self) -> dict[str, u.Quantity]:
        """Free, derived and fixed quantities at the posterior's maximum.

        The density maximised is per unit logarithm for parameters with a logarithmic prior. So
        under `Uniform` and `LogUniform` priors this is the maximum of the likelihood.
        """
        return as_row(self._tables["best"])

    @property
    def samples(self) -> QTable:
        """Thinned posterior samples without burn-in, with derived columns and `log_posterior`.

        Rows run through the walkers, step after step. `log_posterior` is the density that `best`
        maximises, and is not normalised: it is -chi^2/2 less the priors' penalties.
        """
        return self._tables["samples"].copy(copy_data=False)

    @property
    def data(self) -> QTable | dict[str, QTable]:
        """The data as they were fitted, as a QTable; for a joint fit, a dict of those by label.

        A likelihood that is only a function has an empty table.
        """
        tables = {
            each["label"]: self._tables.get(table_name("data", i), QTable()).copy()
            for i, each in enumerate(self._record["data_sets"])
        }
        return tables if len(tables) > 1 else tables.popitem()[1]

    @property
    def log_evidence(self) -> float | None:
        """The log of the integral of the normalised likelihood over the normalised prior.

        The difference between two fits to the same data is the log of their Bayes factor. Haloes
        that the model cannot make count with a likelihood of zero. It is None for a fit that was
        stored in format version 1; one of version 2 has a note if it did not count them.

        Notes
        -----
        If its error is above 0.02, or the importance weights have a heavy tail, the proposal is
        fitted anew. It counts as not reliable if the error stays above 0.1, or if the tail's Pareto
        k is above 0.7 (Vehtari et al. 2024) while one weight holds 0.5% of the sum.
        """
        return self._record["log_evidence"]

    @property
    def log_evidence_error(self) -> float | None:
        """The standard error of `log_evidence`. It cannot allow for a mode that was never found."""
        return self._record["log_evidence_error"]

    @property
    def chi2(self) -> float:
        """Chi-square of the data at `best`, without prior terms; NaN if a likelihood has none."""
        return math.nan if self._record["chi2"] is None else self._record["chi2"]

    @property
    def reduced_chi2(self) -> float:
        """`chi2` over the number of points less the number of free parameters.

        It is NaN, with a warning, unless the points outnumber the parameters. If a scatter or
        correlated noise is fitted, it is near 1 for any model.
        """
        if self._record["chi2"] is None:
            return math.nan
        if self._freedom < 1:
            _warn(
                f"reduced_chi2 is undefined for {self._record['n_points']} points and "
                f"{len(self._record['free'])} free parameters, so it is NaN. Use chi2.",
                DataWarning,
            )
            return math.nan
        return self.chi2 / self._freedom

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2k - 2 ln L at `best`. Only differences on the same data count."""
        return 2 * len(self._record["free"]) - 2 * self._record["log_likelihood"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, k ln N - 2 ln L at `best`; see `aic`. NaN if N is not known."""
        penalty = len(self._record["free"]) * math.log(self._record["n_points"] or math.nan)
        return penalty - 2 * self._record["log_likelihood"]

    @property
    def converged(self) -> bool:
        """Whether the chain reached 50 autocorrelation times and enough effective samples."""
        return self._record["converged"]

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The state of the chain.

        The keys are "walkers"; "steps" kept and "burn_in" steps discarded; "thin", the steps per
        stored sample; "tau", each autocorrelation time in steps; "effective_samples" of the worst
        parameter in `samples`; "acceptance"; "at_bound" and "multimodal", which list parameters;
        and for the evidence, the "pareto_k" of its importance weights and "evidence_reliable".
        """
        return copy.deepcopy(self._record["diagnostics"])

    @property
    def notes(self) -> tuple[str, ...]:
        """Every warning of the run, and whatever else you should know before quoting it."""
        warned = self._record["warnings"]
        return (*warned["convergence"], *warned["calibration"], *self._record["notes"])

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return tuple(self._record["references"])

    @cached_property
    def cosmo(self) -> Cosmology | None:
        """The fit's cosmology, if it had one, with any parameters that it changed at `best`."""
        given = rebuild_cosmology(self._record["settings"]["cosmology"])
        if given is None or not (changed := self._record["cosmological"]):
            return given
        return given.clone(**{name: self.best[name] for name in changed})

    @cached_property
    def profile(self) -> Profile:
        """The halo at `best`.

        If it was of a class of your own that is no longer registered, this is a
        `TabulatedProfile` of its density. With ``contraction=``, it is the contracted halo, whose
        ``initial`` is the one before.
        """
        return self._rows("best", 0).contracted(self._halo, self._components)

    def _rows(self, source: str, index: Any) -> StoredRows:
        return StoredRows(self._record, self._tables, source, index)

    @cached_property
    def _halo(self) -> Profile:
        if self._record["profile"] is None:
            raise InputError("This fit has no halo, as none of its likelihoods needs one.")
        return rebuild_profile(self._record["profile"], self.cosmo)

    @cached_property
    def profiles(self) -> Profile:
        """Every sample's halo, as one profile whose parameters have shape (samples, 1).

        So any of its methods gives a posterior distribution: ``profiles.enclosed_mass(r)`` has
        shape (samples, len(r)). Like `profile`, it is the halo without baryons or `components`.
        """
        return self._rows("samples", np.s_[:, None]).contracted(self._haloes, self._components)

    @cached_property
    def _haloes(self) -> Profile:
        best, samples, record = self._halo, self._tables["samples"], self._record["profile"]
        if not best.parameters:
            raise InputError(
                f"The class of the profile {self.model!r} is not in the stored fit. Register it "
                "with Profile.register before you fit, and again before you read the file."
            )

        def column(name: str | None, otherwise: Floats) -> FloatArray:
            values = (
                np.asarray(samples[name], dtype=float) if name in samples.colnames else otherwise
            )
            return np.broadcast_to(values, len(samples))[:, None]

        if record["columns"] is None:
            given = {k: column(k, np.asarray(self.best[k])) for k in ("M", "concentration")}
            assert self.cosmo is not None
            return lensing_profiles(self._record["settings"], type(best), self.cosmo, given)
        values = {k: column(record["columns"].get(k), v) for k, v in best._values.items()}
        free = [name for name in self._record["cosmological"] if name in self._record["free"]]
        if free:
            best = with_one_cosmology(best, best.cosmo, free)
        return best._replaced(_values=values)

    @property
    def components(self) -> dict[str, Profile | Disk]:
        """The profiles and discs that were fitted or held beside the halo, at `best`, by name."""
        return dict(self._components)

    @cached_property
    def _components(self) -> dict[str, Profile | Disk]:
        stored = self._record["components"]
        return {label: rebuild_component(part, self.cosmo) for label, part in stored.items()}

    @property
    def membership(self) -> FloatArray | dict[str, FloatArray]:
        """The probability that each star is a member, from a fit with ``foreground=True``.

        It is averaged over the posterior, and in the order of the stars. If several data sets
        have a foreground, this is a dict by their labels.
        """
        found = {
            about["label"]: np.array(self._tables[name]["membership"])
            for i, about in enumerate(self._record["data_sets"])
            if (name := table_name("members", i)) in self._tables
        }
        if not found:
            raise InputError(
                "This fit has no membership. Pass foreground=True to a DispersionFitter."
            )
        return found if len(found) > 1 else found.popitem()[1]

    @property
    def _freedom(self) -> int:
        return (self._record["n_points"] or 0) - len(self._record["free"])

    @property
    def _errors_fitted(self) -> bool:
        return any(each["errors_fitted"] for each in self._record["data_sets"])

    @property
    def _halo_name(self) -> str:
        """The model's key, with any option that sets it apart from the plain halo."""
        settings = self._record["settings"]
        core = " (free core)" * (settings.get("options", {}).get("core") == "free")
        return self.model + core + " + soliton" * bool(settings.get("soliton"))

    @property
    def _title(self) -> str:
        return printable(f"{self._halo_name} fit" + (f" to {self.name}" if self.name else ""))

    def _labels(
        self,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str | u.UnitBase] | None = None,
    ) -> dict[str, Label]:
        return fit_labels(self._record, self._tables, labels, units)

    def summary(self) -> QTable:
        """One row for each free or derived quantity.

        Returns
        -------
        QTable
            Columns "parameter", "unit", "best", the marginal quantiles "q025", "q16", "median",
            "q84" and "q975", and "prior", which is not printed and is "derived" where there is
            none. Look a row up with ``summary.loc["M200"]``.
        """
        samples, best = self._tables["samples"], self._tables["best"]
        rows = [
            (
                name,
                str(getattr(samples[name], "unit", None) or ""),
                float(np.asarray(best[name])[0]),
                *_quantiles(np.asarray(samples[name])),
                self._record["priors"].get(name, "derived"),
            )
            for name in samples.colnames
            if name != "log_posterior" and samples[name].dtype.kind == "f"
        ]
        table = Summary(rows=rows, names=["parameter", "unit", "best", *_QUANTILES, "prior"])
        for name in ("best", *_QUANTILES):
            table[name].format = ".4g"
        table.add_index("parameter")
        # A terminal would drop the numbers to make room for this wide column.
        table.pprint_exclude_names = ["prior"]
        return table


def _quantiles(values: FloatArray) -> list[float]:
    # Interpolating between two infinite values would give NaN.
    method: Any = "linear" if np.isfinite(values).all() else "nearest"
    return np.quantile(values, list(_QUANTILES.values()), method=method).tolist()
