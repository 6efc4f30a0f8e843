"""The arguments of a posterior, kept so that it can be built again with some of them changed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from astropy.cosmology import FLRW

from ..._boundary import to_redshift, to_scalar
from ..._distributions import Choice
from ..._frozen import hashable
from ...cosmology._api import as_cosmology
from ...exceptions import DataWarning, InputError, _warn
from ...halo._api import as_source, warn_of_unused_models
from ...linear import PowerSpectrum
from ...linear._api import as_spectrum
from ...profiles import Profile
from ...profiles._api import Disk
from ...relations import Concentration
from .._likelihoods.base import Likelihood, Traits, as_likelihoods, require_context
from .._likelihoods.floats import FloatLikelihood
from .._likelihoods.points import measured
from .._priors.parameters import as_choices
from .cosmology import Source
from .halo import FreeHalo, HaloDefaults
from .joint import Model


@dataclass(frozen=True, eq=False)
class Arguments:
    """The arguments of `Posterior`, with the name and the default priors of its fitter."""

    #: The class that the user called, for the record.
    maker: str = "Posterior"
    defaults: HaloDefaults = field(default_factory=HaloDefaults)

    model: str | type[Profile] | None = None
    likelihoods: Mapping[str, Likelihood] = field(default_factory=dict)
    cosmo: FLRW | PowerSpectrum | None = None
    z: float | None = None
    mdef: str | None = None
    parameters: Mapping[str, Choice] = field(default_factory=dict)
    priors: str = "flat"
    concentration: str | Concentration | None = None
    scatter: Mapping[str, float] | None = None
    components: Mapping[str, Profile | Disk] | None = None
    contraction: str | None = None
    name: str = ""
    shared: tuple[str, ...] | None = None
    #: All other keywords, which are the halo's.
    options: Mapping[str, Any] = field(default_factory=dict)

    def changed(self, given: Mapping[str, Any]) -> "Arguments":
        """A copy with a user's changes; see `Posterior.replace`."""
        own = {name: _copied(value) for name, value in given.items() if name in _NAMED}
        options = {**self.options, **{k: v for k, v in given.items() if k not in _NAMED}}
        if isinstance(own.get("model"), tuple | dict | Likelihood):
            raise InputError(
                "The first argument is the halo, such as 'nfw'. For a fit without one, write "
                "Posterior(likelihoods=[...])."
            )
        if self.defaults.velocities and (own.get("mdef") not in (None, "200c") or own.get("z")):
            raise InputError(
                f"{self.maker} fits M200, at 200 times today's critical density, and takes no mdef "
                "or z. For those, pass its likelihood to a Posterior."
            )
        if "likelihoods" in own:
            own["likelihoods"] = as_likelihoods(own["likelihoods"])
        new = as_choices(own.get("parameters"))
        kept = {name: choice for name, choice in self.parameters.items() if name not in new}
        # In a first call there is nothing to take back, and None is refused later with the remedy.
        own["parameters"] = kept | {
            k: v for k, v in new.items() if v is not None or not self.likelihoods
        }
        if "name" in own:
            own["name"] = "" if own["name"] is None else str(own["name"])
        return replace(self, **own, options={k: v for k, v in options.items() if v is not None})

    def build(self) -> Model:
        """Check that the data agree with the halo and with each other, and build the `Model`."""
        traits = [each._read_traits() for each in self.likelihoods.values()]
        source, halo = self._source(traits), None
        if any(each.needs == "profile" for each in self.likelihoods.values()):
            z, named = self._redshift(traits), self.parameters
            halo = FreeHalo(self.model, source, z, self.mdef, self.options, named, self.defaults)
        else:
            self._refuse_halo()
        for each, own in zip(self.likelihoods.values(), traits, strict=True):
            if halo is not None and each.needs == "profile":
                require_context(own, halo.cosmo, halo.z)
        ours = [each for each in self.likelihoods.values() if isinstance(each, FloatLikelihood)]
        if len(ours) > 1 and len({measured(each.data) for each in ours}) < len(ours):
            _warn("Two likelihoods hold the same data, which are counted twice.", DataWarning)
        relations = {name: getattr(self, name) for name in ("priors", "concentration", "scatter")}
        pairs = dict(
            zip(self.likelihoods, zip(self.likelihoods.values(), traits, strict=True), strict=True)
        )
        return Model(
            source,
            halo,
            pairs,
            self.parameters,
            self.components,
            self.shared,
            relations,
            self.contraction,
        )

    def _source(self, traits: list[Traits]) -> Source | None:
        """The user's cosmology or power spectrum, or else that of the data."""
        spectra = [each.spectrum for each in traits if each.spectrum is not None]
        theirs = [*spectra, *(each.cosmo for each in traits if each.cosmo is not None)]
        cosmo = next(iter(theirs), None) if self.cosmo is None else self.cosmo
        if cosmo is None:
            needs = {each.needs for each in self.likelihoods.values()}
            if "cosmology" in needs:
                raise InputError("These data need a cosmology to start from. Pass cosmo=.")
            if "profile" in needs and not self.defaults.prefers_own:
                raise InputError(
                    "A halo's mass needs a cosmology, and these data have none. Pass cosmo=."
                )
            return None
        remedy = (
            "Choose a fit's models by its own arguments, such as concentration=, or for lensing "
            "two_halo= and transition='max'."
        )
        warn_of_unused_models(cosmo, remedy, refuse_halo_model=True)
        if other := next((one for one in spectra if one != as_spectrum(cosmo)), None):
            _warn(
                f"The two-halo term was set up with {other!r}, but the halo has another power "
                "spectrum or dark matter. Give both the same cosmo.",
                DataWarning,
            )
        as_cosmology(cosmo)  # Refuses a batch.
        return as_source(cosmo)

    def _redshift(self, traits: list[Traits]) -> float | None:
        if self.z is not None:
            return to_scalar(to_redshift(self.z), "z")
        pairs = zip(self.likelihoods.values(), traits, strict=True)
        known = [own for each, own in pairs if each.needs == "profile" and own.z is not None]
        if known:
            return min(known, key=lambda own: own.z_tolerance).z
        return None if self.defaults.prefers_own else 0.0

    def _refuse_halo(self) -> None:
        given = ("model", "z", "concentration", "scatter", "components", "contraction")
        idle = [name for name in given if getattr(self, name) is not None]
        idle += ["mdef"] * (self.mdef not in (None, "200c")) + ["priors"] * (self.priors != "flat")
        if idle := [*idle, *self.options]:
            raise InputError(
                f"No likelihood needs a halo, so {idle[0]} has no effect. Leave it out, as in "
                "Posterior(likelihoods=[...], cosmo=cosmo, parameters={...})."
            )

    def _state(self) -> object:
        return hashable(vars(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Arguments) and self._state() == other._state()

    def __hash__(self) -> int:
        return hash(self._state())


_NAMED = {each.name for each in fields(Arguments)} - {"maker", "defaults", "options"}


def _copied(value: Any) -> Any:
    """A user's dict or list may be changed later, which must not reach a frozen posterior."""
    if isinstance(value, list | set):
        return tuple(value)
    return dict(value) if isinstance(value, Mapping) else value
