"""Haloes of fuzzy dark matter: a soliton, alone or inside an NFW envelope.

A core-halo relation gives the core radius from the virial mass, and the boson mass then fixes the
central density. By default the envelope is the halo's own NFW profile, joined where the two
densities cross, so the mass inside R is only close to M. With a number as `junction`, the envelope
is solved for instead, so that it meets the soliton at that many core radii and the mass is M.

A fit leaves out haloes that are lighter than a bare soliton, and those whose parts cannot
be joined.
"""

from collections.abc import Collection, Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW

from ..._boundary import Floats
from ..._distributions import LogUniform, Uniform
from ..._numerics.chunks import in_chunks
from ..._numerics.roots import bracketed_root
from ..._parameter import Parameter, declare
from ...cosmology._api import VARIABLE, unless_batch
from ...exceptions import InputError
from ...profiles import GroundStateProfile, Profile, SolitonNFWComposite
from ...profiles._api import SqueezedComposite, core_density, implied_m22
from ...relations import Concentration, CoreHaloRelation
from ...relations._api import core_radius_kernel, minimum_mass_kernel
from .._haloes import HaloBatch
from .base import NFW_RELATION, Constraint, Parametrisation

#: `Halo.profile` warns of a composite whose mass is further than this from the halo's,
_MASS_TOLERANCE = 0.1
#: or whose concentration is further than this factor.
_CONCENTRATION_TOLERANCE = 3.0

_TOO_LIGHT = Constraint("lighter than a bare soliton")
_STEP = Constraint(
    "whose soliton never crosses their NFW profile",
    "They are joined where they come closest, as with junction='closest', so the density steps up "
    "there. A number as junction gives a continuous halo.",
)
_NO_ENVELOPE = Constraint("that no NFW envelope completes from this junction")
#: The lightest bosons give a core that rivals the stars. Its peak can be the highest, though only
#: one start in ten from there finds it, and one in fifty from the whole prior.
M22 = VARIABLE["m22"].changed(prior=LogUniform(0.01, 100.0), peaks_when_low=True, only="fit")
CORE_FACTOR = declare(
    "core_factor", prior=1.0, label=r"f_{\mathrm{core}}", rivals=("r_c",), only="fit"
)
CORE_HALO = Parameter("core_halo", numeric=False)
_JUNCTION = declare(
    "junction",
    label=r"r_{\mathrm{junction}}/r_{\mathrm{c}}",
    words=("crossing", "closest", "free"),
)
#: In core radii. Simulations find about 3.
_FREE_JUNCTION = _JUNCTION.changed(prior=Uniform(1.0, 7.0))


class BareSoliton(Parametrisation):
    """The core alone. In a fit its mass and its size are free, and imply a boson mass."""

    declared = (CORE_HALO.changed(only="halo"), Parameter("r_c", u.kpc, only="halo"))
    whole = False

    def build(
        self, haloes: HaloBatch, *, core_halo: Any = None, r_c: Floats | None = None, **shape: Any
    ) -> Profile:
        """See `Parametrisation.build`."""
        if core_halo is None:
            return super().build(haloes, **shape)
        r_c = _chosen_radius(haloes, core_halo, r_c)
        rho_c = self.cls._central_density(r_c, core_halo.cosmo.m22)
        return self.cls._from_floats(rho_c=rho_c, r_c=r_c, **shape)

    def derived(self, profile: Any) -> dict[str, Any]:
        """See `Parametrisation.derived`."""
        return {"m22": profile.m22}

    def warnings_of_fit(self, profile: Profile, haloes: HaloBatch | None) -> list[str]:
        """See `Parametrisation.warnings_of_fit`."""
        if haloes is None or haloes.cosmo.m22 is None:
            return []
        return [
            f"A fit of {self.key!r} derives m22 from the core, and ignores the cosmology's. "
            "Use 'soliton_nfw' to impose it."
        ]


class Composite(Parametrisation):
    """The core inside the halo's NFW profile, or inside one that meets it at junction * r_c."""

    declared = (
        M22,
        CORE_FACTOR,
        Parameter("r_c", u.kpc, rivals=("core_factor",)),
        _JUNCTION,
        CORE_HALO,
        Parameter("soliton_in_baryons", default=False, numeric=False, only="fit"),
    )
    solved = ("rho_s", "r_s")
    relation = NFW_RELATION

    def fitted(
        self, given: Mapping[str, Any], cosmo: FLRW | None, free_shape: bool
    ) -> dict[str, Parameter]:
        """The boson mass is the cosmology's if it has one."""
        found = super().fitted(given, cosmo, free_shape)
        relation = given["core_halo"]
        if "m22" in found and not relation._fallback_warnings:
            found["m22"] = M22.changed(prior=relation.cosmo.m22)
        return found | ({"junction": _FREE_JUNCTION} if given.get("junction") == "free" else {})

    def required(self, given: Mapping[str, Any], known: Collection[str]) -> list[str]:
        """See `Parametrisation.required`."""
        if not given.get("soliton_in_baryons"):
            return []
        if "baryons" not in known:
            raise InputError(
                "soliton_in_baryons=True needs a rotation curve with gas, a disk or a bulge, and "
                "these data have none. Leave it out."
            )
        if "r_c" in given:
            raise InputError(
                "With soliton_in_baryons=True the baryons decide r_c, so it cannot be given. To "
                "free the soliton from the core-halo relation, give core_factor a prior."
            )
        if self.cls is not SolitonNFWComposite:
            raise InputError(
                f"soliton_in_baryons=True would replace your profile {self.key!r}. Leave it out, "
                "or fit 'soliton_nfw'."
            )
        return ["baryons"]

    def build(
        self,
        haloes: HaloBatch,
        *,
        core_halo: Any = None,
        m22: Floats | None = None,
        core_factor: Floats = 1.0,
        r_c: Floats | None = None,
        junction: Any = None,
        soliton_in_baryons: bool = False,
        baryons: Any = None,
        **shape: Any,
    ) -> Profile:
        """See `Parametrisation.build`."""
        r_c = core_factor * _chosen_radius(haloes, core_halo, r_c, m22)
        m22 = core_halo.cosmo.m22 if m22 is None else m22
        own_envelope = junction is None or isinstance(junction, str)
        checked = haloes.warnings is not None
        if soliton_in_baryons:
            # The relation sets the soliton's mass, which baryons that gather slowly do not change.
            core = SqueezedComposite._in_baryons(r_c, m22, baryons())
            if own_envelope:
                return core._adding(haloes.nfw._values)
            profile = core._completed_at(junction, haloes.mass, haloes.radius, checked)
        else:
            rho_c = core_density(r_c, m22)
            if own_envelope:
                return self.cls._from_floats(rho_c=rho_c, r_c=r_c, **haloes.nfw._values, **shape)
            profile = self.cls._matched(rho_c, r_c, junction, haloes.mass, haloes.radius, checked)
        if checked:
            _note_concentration(haloes, haloes.radius / profile._values["r_s"])
        return profile

    def own_options(self, given: Mapping[str, Any]) -> dict[str, Parameter]:
        """At a chosen junction, continuity fixes the envelope's density."""
        found, junction = super().own_options(given), given.get("junction", "crossing")
        if junction in ("crossing", "closest"):
            return found
        del found["rho_s"]
        return found | ({"junction": _FREE_JUNCTION} if junction in ("free", None) else {})

    def from_own(self, *, junction: Any = None, **values: Any) -> Profile:
        """See `Parametrisation.from_own`."""
        if junction is None or isinstance(junction, str):
            return super().from_own(**values)
        return self.cls._joined_at(multiple=junction, **values)

    def margins(
        self, profile: Any, haloes: HaloBatch | None, options: Mapping[str, Any]
    ) -> dict[Constraint, Floats]:
        """Leave out haloes that are too light, have no envelope, or whose parts do not cross.

        The last have a step in their density, which a sampler would use as a free shell of mass.
        """
        found: dict[Constraint, Floats] = {}
        junction = options.get("junction", "crossing")
        if haloes is not None:
            m22 = options.get("m22", options["core_halo"].cosmo.m22)
            lightest = minimum_mass_kernel(m22, haloes.z, haloes.background)
            found[_TOO_LIGHT] = np.log(haloes.virial_mass / lightest)
        if not isinstance(junction, str):
            found[_NO_ENVELOPE] = np.where(np.isnan(profile._values["r_s"]), -1.0, np.inf)
        elif junction == "crossing":
            found[_STEP] = profile._overlap
        return found

    def derived(self, profile: Any) -> dict[str, Any]:
        """See `Parametrisation.derived`."""
        found = {"r_junction": profile._junction << u.kpc, "crosses": profile._crosses}
        values = profile._values
        if not isinstance(profile, SqueezedComposite):
            return found | {"m22": implied_m22(values["rho_c"], values["r_c"])}
        # `FitResult.profiles` solves for each sample's soliton from these.
        found |= {"m22": values["m22"], "soliton_mass": values["soliton_mass"] << u.Msun}
        return found | profile.soliton.baryons._values

    def warnings_of_halo(self, profile: Profile, haloes: HaloBatch) -> list[str]:
        """See `Parametrisation.warnings_of_halo`."""
        found, ratio = [], profile._mass(haloes.radius) / haloes.mass
        if np.any(off := np.abs(ratio - 1) > _MASS_TOLERANCE):
            found.append(
                f"The composite of {haloes.first(off)} holds {np.extract(off, ratio)[0]:.3g} times "
                "that mass, as its soliton is a large part of it."
            )
        return found + super().warnings_of_halo(profile, haloes)

    def warnings_of_fit(self, profile: Profile, haloes: HaloBatch | None) -> list[str]:
        """None: a step in the density was asked for or is warned of already; see also `notes`."""
        return []

    def notes(
        self, profile: Any, haloes: HaloBatch | None, samples: Mapping[str, Any]
    ) -> list[str]:
        """See `Parametrisation.notes`."""
        found = []
        if share := 1 - np.mean(samples["crosses"]):
            found.append(
                f"In {100 * share:.3g}% of the samples the soliton and the NFW profile do not "
                "cross. There the two are joined where they come closest, with a jump in density."
            )
        if haloes is None:
            return found
        if isinstance(profile, SqueezedComposite):
            found.append(_squeezing(profile))
        if "r_junction" in profile._values:
            found.append(
                "With a chosen junction the envelope follows from the core and the mass, and at "
                f"the maximum has a concentration of {haloes.radius / profile._values['r_s']:.3g}. "
                "The parameter concentration serves only to convert the mass to a virial one."
            )
        elif abs((ratio := profile._mass(haloes.radius) / haloes.mass) - 1) > 0.05:
            found.append(
                f"The mass is that of the NFW part. With its soliton, the best halo holds "
                f"{ratio:.2f} times as much inside its radius."
            )
        return found

    def settings(self, options: Mapping[str, Any], named: Collection[str]) -> dict[str, Any]:
        """See `Parametrisation.settings`."""
        junction = "free" if "junction" in named else options.get("junction", "crossing")
        relation = None if "r_c" in {*named, *options} else options.get("core_halo")
        return super().settings(options, named) | {
            "core_halo": None if relation is None else relation.model,
            "junction": junction if isinstance(junction, str) else float(junction),
        }


def core_radius(haloes: HaloBatch, relation: CoreHaloRelation, m22: Floats | None = None) -> Floats:
    """The core radius in kpc at the virial mass, for the relation's boson mass unless given."""
    haloes.references += relation.references
    mass, z, background = haloes.virial_mass, haloes.z, haloes.background
    if haloes.warnings is not None and m22 is None:
        relation._refuse_light(mass, z)
        haloes.warnings += relation._warnings(mass, z)
    elif haloes.warnings is not None and m22 is not None:
        haloes.warnings += relation._model._outside(background.h, {"M": mass, "z": z, "m22": m22})

    def concentration() -> Floats:
        if haloes.concentration is None:
            raise InputError(
                f"The core-halo relation {relation.model!r} needs the halo's concentration. Pass "
                "concentration=, or a cosmology with sigma8 and ns."
            )
        return haloes.virial[1]

    m22, options = relation.cosmo.m22 if m22 is None else m22, relation._options
    return core_radius_kernel(
        relation._model, mass, m22, z, background, concentration=concentration, **options
    )


def mass_with_core(r_c: Floats, relation: CoreHaloRelation, like: HaloBatch) -> Floats:
    """The inverse of `core_radius` for a relation that reads the concentration; NaN if none.

    `like` has no mass, and its concentration may be a `Concentration`.
    """
    model = like.concentration if isinstance(like.concentration, Concentration) else None

    def search(r_c: Floats, z: Floats, c: Floats) -> Floats:
        def haloes(ln_mass: Floats) -> HaloBatch:
            mass = np.exp(ln_mass) + np.zeros_like(z)
            own = c if model is None else model._evaluate(mass, z)
            return HaloBatch(mass, own, z, like.definition, like.source)

        # A mass in another definition can lie far below the virial one.
        lightest = relation._minimum_mass(z)
        low, high = np.log(1e-3 * lightest), np.log(1e17)
        root = bracketed_root(lambda x: np.log(core_radius(haloes(x), relation) / r_c), low, high)
        exists = haloes(np.fmax(root, low)).virial_mass >= lightest * (1 - 1e-9)
        return np.where(exists, np.exp(root), np.nan)

    with np.errstate(all="ignore"):
        chunked = unless_batch(like.cosmo, in_chunks)
        return chunked(search, r_c, like.z, like.concentration if model is None else 1.0)


def _chosen_radius(
    haloes: HaloBatch, relation: CoreHaloRelation, r_c: Floats | None, m22: Floats | None = None
) -> Floats:
    if r_c is None:
        return core_radius(haloes, relation, m22)
    if m22 is None and haloes.warnings is not None:
        haloes.warnings += haloes.cosmo._for_scenario("FDM", "a soliton")[1]
    return r_c + np.zeros_like(haloes.mass)


def _squeezing(profile: Any) -> str:
    """A note on how much the baryons shrink the best halo's soliton."""
    p = profile._p
    alone = GroundStateProfile(r_c=1 * u.kpc, m22=p.m22).total_mass.value / p.soliton_mass
    sentence = (
        "The soliton keeps the mass that it would have on its own, and lies in the potential of "
        "the curve's gas and stars, taken as spherical. At the maximum they shrink its radius by "
        f"{max(1 - p.r_c / alone, 0):.0%}."
    )
    if p.r_c < profile.soliton.baryons._scales[0]:
        sentence += " It lies inside the first point, where their density is taken as uniform."
    return sentence


def _note_concentration(haloes: HaloBatch, solved: Floats) -> None:
    solved, own = np.broadcast_arrays(solved, haloes.concentration)
    if np.any(off := np.maximum(solved / own, own / solved) > _CONCENTRATION_TOLERANCE):
        haloes.note(
            f"With this junction, the NFW part of {haloes.first(off)} has a concentration of "
            f"{solved[off][0]:.3g}, far from the halo's {own[off][0]:.3g}. A larger junction "
            "lowers it."
        )
