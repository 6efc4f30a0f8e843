"""From what a user gives as a probe to its members, and what each is fitted with.

A galaxy that is given as bare data gets its particle's recipe, which the user's options change:

- m22: a coreNFW host with a free core, and a soliton added to it with 0.15 dex of scatter. The free
  core matters: without it the soliton is the only way to make a core, and is "detected".
- m_wdm: the same host, whose concentration follows "schneider12".
- cross_section: the "sidm" halo, against NFW.

Rotation curves have correlated errors. Fitters, posteriors and likelihoods are taken as they are.
"""

import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy.cosmology import FLRW

from ..._boundary import FloatArray
from ..._distributions import LogUniform
from ..._registry import merge_references
from ...cosmology._api import as_cosmology
from ...data import SPARC, RotationCurve, StellarVelocities
from ...exceptions import InputError
from ...halo._api import parametrisation_of, profile_class
from ...io._api import file_stem
from ...linear import PowerSpectrum
from ...linear._api import as_spectrum
from ...profiles import Profile
from .._catalogue.plan import Member, attempt, by_name, load
from .._catalogue.table import shared_settings
from .._fitters.base import Fitter
from .._likelihoods.base import Likelihood
from .._model.cosmology import in_cosmology
from .._population.collect import Collected, Request
from .._population.galaxy import FREE_CORE
from .._posterior import Posterior
from .factors import Factor, Factors, Particle, rotation_curve_of, soliton_scatter, warnings_at
from .ranges import with_outliers
from .solitons import SHIFTS, other_scatters
from .summary import ODDS

_DATA = RotationCurve | StellarVelocities
_SINGLE = Likelihood | Fitter | Posterior
#: The share of a sample's members that the model may fail to describe.
_OUTLIERS = 0.1


def named_probes(given: Any) -> dict[str, Any]:
    """A user's probes by name. One probe may be given without a name."""
    if isinstance(given, SPARC):
        return {"SPARC": given}
    if isinstance(given, _SINGLE):
        return {"data": given}
    if not isinstance(given, Mapping) or (
        given and all(isinstance(v, _DATA) for v in given.values())
    ):
        return {"galaxies": given}
    if not given or not all(isinstance(name, str) and name for name in given):
        raise InputError(
            f"probes must map names to probes, as in {{'SPARC': curves}}, not {given!r:.60}."
        )
    if len({file_stem(name).lower() for name in given}) < len(given):
        raise InputError(f"Two of the probes {list(given)} would share a folder. Rename one.")
    return dict(given)


class Probe:
    """One probe's members. `model`, `cosmo`, `outliers` and `options` are those of `constrain`."""

    def __init__(
        self,
        name: str,
        given: Any,
        particle: Particle,
        model: str | type[Profile] | None,
        cosmo: FLRW | PowerSpectrum | None,
        outliers: float | None,
        options: Mapping[str, Any],
    ) -> None:
        self.name, self.particle = name, particle
        self.is_sample = not isinstance(given, _SINGLE)
        self.outliers = (_OUTLIERS if outliers is None else outliers) * self.is_sample
        self.members = self._members(
            [given] if isinstance(given, _DATA | _SINGLE) else given, cosmo
        )
        self.has_data = any(isinstance(member, _DATA) for member in self.members.values())
        self._model, self._options = model, {**options, "cosmo": cosmo}
        #: Each member's posterior with the particle free, or the error that prevents it.
        self.posteriors = {
            key: one if isinstance(one, Exception) else attempt(self._method(one).posterior, one)
            for key, one in self.members.items()
        }
        self.good = {k: v for k, v in self.posteriors.items() if not isinstance(v, Exception)}
        if not self.good:  # Then the fault lies in the options, and not in a galaxy.
            raise next(one for one in self.posteriors.values() if isinstance(one, Exception))

    def _members(self, given: Any, cosmo: FLRW | PowerSpectrum | None) -> dict[str, Any]:
        """Bare data, fitters and posteriors by name. A likelihood becomes a posterior."""
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(
                f"The probe {self.name!r} must be a list or dict of galaxies, a likelihood that "
                f"needs no halo, a fitter or a posterior, but is {given!r:.60}."
            )
        if isinstance(given, SPARC):
            return load(by_name(given))
        if not isinstance(given, Mapping):
            listed = list(given)
            names = [getattr(one, "name", None) or getattr(one, "_name", "") for one in listed]
            if not self.is_sample:
                names = [self.name]
            elif not any(names):
                names = [str(number) for number in range(1, len(listed) + 1)]
            elif len(set(names)) < len(names) or not all(names):
                raise InputError(
                    f"Each member of {self.name!r} needs a name of its own, but they have "
                    f"{names!r:.60}. Give each only once, or pass a dict from name to member."
                )
            given = dict(zip(names, listed, strict=True))
        if not given:
            raise InputError(f"The probe {self.name!r} is empty. Give it a member, or drop it.")
        return load({key: self._as_member(one, cosmo) for key, one in given.items()})

    def _as_member(self, given: object, cosmo: FLRW | PowerSpectrum | None) -> object:
        if not isinstance(given, Likelihood):
            return given
        if given.needs != "cosmology":
            raise InputError(
                f"The probe {self.name!r} has a likelihood that needs a halo. Give it one, as in "
                "Posterior('nfw', [likelihood], ...)."
            )
        free = {self.particle.name: LogUniform(*self.particle.span * self.particle.unit)}
        return Posterior(likelihoods=[given], cosmo=cosmo, parameters=free)

    def _method(self, member: Member, outer: bool = False) -> Factors:
        if not isinstance(member, _DATA):
            return Factors(self.particle, None, {}, outer)
        model, options = recipe(self.particle.name, self._model, self._options)
        return Factors(self.particle, model, options, outer)

    @cached_property
    def has_curves(self) -> bool:
        """Whether any member is a rotation curve."""
        return any(map(rotation_curve_of, self.good.values()))

    def requests(self, keys: Sequence[str], folder: Path | None) -> list[Request]:
        """A `Request` for each member's Bayes factors at these grid values."""
        found, home = [], folder and folder / file_stem(self.name)
        for name, member in self.members.items():
            if isinstance(posterior := self.posteriors[name], Exception):
                found.append(Request(name, posterior, [], home))
                continue
            wanted = [(self._method(member), [*keys, *[FREE_CORE] * self._needs_rival(posterior)])]
            if rotation_curve_of(posterior) is not None:
                wanted.append((self._method(member, outer=True), list(keys)))
            found.append(Request(name, member, wanted, home))
        return found

    def _needs_rival(self, posterior: Posterior) -> bool:
        """Whether the particle makes a core, which the halo would not otherwise be free to have."""
        halo = posterior._model.halo
        if halo is None or halo.recipe is None or self.particle.name not in halo.names:
            return False
        return "core_ratio" not in posterior.names

    def stored(
        self, keys: Sequence[str], collected: Sequence[Collected]
    ) -> tuple[list[dict[str, FloatArray]], dict[str, Any]]:
        """A row of the result for each member that has not failed, and the probe's record."""
        outcomes = dict(zip(self.members, collected, strict=True))
        done = {name: one.entries for name, one in outcomes.items() if not one.failure}
        errors = {name: one.failure for name, one in outcomes.items() if one.failure}
        if not done:
            name, why = next(iter(errors.items()))
            raise InputError(f"Every member of the probe {self.name!r} failed. For {name}: {why}")
        posteriors = [self.good[name] for name in done]
        settings = next(iter(shared_settings({(k, ""): self.good[k] for k in done}).values()))
        settings["parameters"][self.particle.name] = "on the grid"
        scatters = {width for width in map(soliton_scatter, posteriors) if width is not None}
        if len(scatters) > 1:
            raise InputError(f"The members of {self.name!r} differ in core_scatter. Choose one.")
        record = {
            "name": self.name,
            "members": list(done),
            "errors": errors,
            "is_sample": self.is_sample,
            "outliers": self.outliers,
            "other_scatters": [width for one in scatters for width in other_scatters(one)],
            "stream": zlib.crc32(self.name.encode()),
            "description": self._description(posteriors, settings, *scatters),
            "cut_off": self._cut_off(posteriors[0], keys),
            "settings": settings,
            "notes": self._notes(keys, done, settings),
            "references": list(merge_references(*(one.references for one in posteriors))),
        }
        return [_row(keys, *entries) for entries in done.values()], record

    def _description(
        self, posteriors: Sequence[Posterior], settings: Mapping[str, Any], scatter: float = 0.0
    ) -> str:
        first, count = posteriors[0], len(posteriors)
        kinds = dict.fromkeys(type(one).__name__ for one in first._model.likelihoods.values())
        words = [f"{count} {'galaxy' if count == 1 else 'galaxies'}" if self.is_sample else ""]
        if first._model.halo is None:
            words.append(" and ".join(kinds))
        else:
            words.append(settings.get("model", "various haloes"))
            words[-1] += " with a free core" * all("core_ratio" in one.names for one in posteriors)
        if settings.get("core_halo"):
            words.append(f"solitons of {settings['core_halo']}")
            words[-1] += f" with {scatter:g} dex of scatter" * bool(scatter)
        if self.particle.name == "m_wdm" and first._model.halo is not None:
            words += [
                f"concentrations of {one.source}"
                for one in first._model.relations
                if one.quantity == "concentration"
            ]
        words.append(f"{settings['noise']} errors" if "noise" in settings else "")
        words.append(f"{100 * self.outliers:g}% of outliers" * bool(self.outliers))
        return ", ".join(filter(None, words))

    def _cut_off(self, posterior: Posterior, keys: Sequence[str]) -> dict[str, Any] | None:
        """The transfer function behind a warm limit, and its half-mode masses on the grid."""
        if self.particle.name != "m_wdm":
            return None
        source = posterior._model.source
        assert source is not None
        masses = np.array(keys, dtype=float) * self.particle.unit
        warm = [in_cosmology(source, as_cosmology(source).clone(m_wdm=mass)) for mass in masses]
        spectra = [as_spectrum(one) for one in warm]
        half_mode = [float(one._half_mode_mass) for one in spectra]
        return {"transfer": spectra[0].transfer, "half_mode": half_mode}

    def _notes(
        self, keys: Sequence[str], done: Mapping[str, list[dict[str, Factor]]], settings: Any
    ) -> list[str]:
        """What the errors assume, and what the members warn of at the limit."""
        found = []
        if settings.get("noise") == "independent":
            found.append(
                "The errors are taken as independent, which makes every preference too strong. "
                "Compare with noise='correlated'."
            )
        if settings.get("model") == "sidm":
            found.append(
                "The model ends at core collapse, and haloes past that count as ruled out. So the "
                "largest cross-sections are excluded in part by where it ends."
            )
        each = np.array([[entries[0][key].log_factor for key in keys] for entries in done.values()])
        total = with_outliers(each, self.outliers).sum(axis=0)
        if (deep := np.flatnonzero(total < -math.log(ODDS))).size:
            edge = deep[0 if self.particle.name == "cross_section" else -1]
            name = list(done)[each[:, edge].argmin()]
            about = f"For {name}, at" if self.is_sample else "At"
            about += (
                f" {self.particle.name} = {float(keys[edge]):.3g} {self.particle.unit}".rstrip()
            )
            at = float(keys[edge]), done[name][0][keys[edge]]
            if warnings := warnings_at(self.good[name], self.particle, *at):
                found.append(f"{about}: {' '.join(warnings)}")
        return found


def recipe(
    parameter: str, model: str | type[Profile] | None, options: Mapping[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The halo and the fitter's options for bare data: the user's, or else the particle's usual."""
    usual: dict[str, Any] = {} if "covariance" in options else {"noise": "correlated"}
    if model is None:
        model = "sidm" if parameter == "cross_section" else "corenfw"
    known = parametrisation_of(*profile_class(model)).options
    named = {*options, *(options.get("parameters") or ())}
    if "core" in known and not named & {"r_c", "effective_radius"}:
        usual["core"] = "free"
    if parameter == "m22":
        usual |= {} if "m22" in known else {"soliton": True}
        usual |= {} if "r_c" in named and "m22" in known else {"core_scatter": 0.15}
    if parameter == "m_wdm":
        usual |= {"priors": "lcdm", "concentration": "schneider12"}
    return model, {
        name: value for name, value in (usual | dict(options)).items() if value is not None
    }


def _row(
    keys: Sequence[str], whole: Mapping[str, Factor], outer: Mapping[str, Factor] | None = None
) -> dict[str, FloatArray]:
    """One member's columns. What does not apply to it is NaN."""
    factors = [whole[key] for key in keys]
    row = {
        name: np.array([getattr(one, name) for one in factors], dtype=float)
        for name in ("log_factor", "error", "reliable")
    }
    row["outer_rings"] = np.array([outer[key].log_factor if outer else np.nan for key in keys])
    row["scatters"] = np.array([one.scatters or [np.nan] * 2 for one in factors])
    row["shifted"] = np.array([one.shifted or [np.nan] * len(SHIFTS) for one in factors])
    row["free_core"] = np.array(whole[FREE_CORE].log_factor if FREE_CORE in whole else np.nan)
    return row
