"""Whether a registered model suits a cosmology and a mass definition, and what to say if not.

A model declares the dark matter that it describes, and the definitions that it was fitted for. The
constructors of the relations compare those facts with what the user asked for, through these.
"""

from typing import TypeVar

from .._boundary import Floats, Span, extremes
from .._frozen import Frozen
from .._registry import Model
from ..cosmology._api import MASS_ASSUMED, Cosmology, MassDefinition
from ..linear._api import CosmologyLike, PowerSpectrum, partial_cut_off_warnings, spectrum_for
from ._registries import ANY_OVERDENSITY, ANY_SPLASHBACK

R = TypeVar("R", bound=Frozen)


def with_cosmology(relation: R, cosmo: Cosmology) -> R:
    """A relation's models, options and spectrum for another cosmology, or for a batch.

    It serves `SubhaloMassFunction` too. The dark matter must be of the kind that the model is for.
    """
    state = relation.__getstate__()
    source = state["_source"]
    if isinstance(source, PowerSpectrum):
        source = spectrum_for(source, cosmo)
    elif source is not None:
        source = cosmo
    # A mass that had to be assumed is known now, but what was said of the dark matter may hold.
    kept = state["_fallback_warnings"] if cosmo.scenario == state["cosmo"].scenario else ()
    warnings = tuple(warning for warning in kept if not warning.startswith(MASS_ASSUMED))
    copy = type(relation).__new__(type(relation))
    copy._set(**state | {"cosmo": cosmo, "_source": source, "_fallback_warnings": warnings})
    return copy


def logarithm_warnings(mass: Floats | Span) -> list[str]:
    """A warning if halo masses in Msun look like their own logarithms, in Msun or in Msun/h."""
    low, high = extremes(mass)
    if not 5 <= low <= high <= 25:
        return []
    return [
        f"M = {low:.4g} Msun is far below the haloes that such models are calibrated for. "
        "If it is a logarithm, pass 10**M."
    ]


def title(model: Model) -> str:
    """The words that name a model at the start of a sentence."""
    return f"The {model.family} {model.key!r}"


def given_spectrum(cosmo: CosmologyLike) -> PowerSpectrum | None:
    """The spectrum that a user passed in place of a cosmology, if any."""
    return cosmo if isinstance(cosmo, PowerSpectrum) else getattr(cosmo, "spectrum", None)


def fit_to_scenario(
    model: Model, cosmo: Cosmology, source: PowerSpectrum | None
) -> tuple[Cosmology, PowerSpectrum | None, list[str]]:
    """The cosmology and the user's spectrum as a WDM or FDM model needs them, with warnings."""
    if model.scenario not in ("WDM", "FDM"):
        return cosmo, source, []
    if model.scenario == "WDM" and cosmo.scenario == "CDM" and is_suppressed(source):
        # These fits need only the spectrum's own half-mode mass, not a particle mass.
        warning = f"{title(model)} is for thermal relics, and is applied to another cut-off."
        return cosmo, source, [warning]
    wanted, warnings = cosmo._for_scenario(model.scenario, "t" + title(model)[1:])
    if source is not None and wanted is not cosmo:
        source = source._with_cosmology(wanted)
    cut = None if source is None else source._cut
    warnings += [] if source is None else partial_cut_off_warnings(source)
    if model.scenario == "FDM" and cut is not None and cut.model.scenario != "FDM":
        warnings.append(
            f"{title(model)} takes its scale from m22, not from the cut-off {cut.model.key!r}."
        )
    return wanted, source, warnings


def default_mdef(model: Model) -> str:
    """The default mass definition of a model."""
    first = model.mdefs[0]
    return {ANY_OVERDENSITY: "200m", ANY_SPLASHBACK: "sp-apr-mn"}.get(first, first)


def is_fitted_for(model: Model, definition: MassDefinition) -> bool:
    """Whether the model holds in this definition as it stands."""
    names = model.mdefs
    return (
        definition.name in names
        or (definition.is_spherical and ANY_OVERDENSITY in names)
        or (definition.kind == "splashback" and ANY_SPLASHBACK in names)
    )


def is_suppressed(source: PowerSpectrum | None) -> bool:
    """Whether a user gave a spectrum, and it has a cut-off."""
    return source is not None and source._is_suppressed
