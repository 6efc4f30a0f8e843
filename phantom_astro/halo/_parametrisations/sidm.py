"""Haloes of self-interacting dark matter.

The halo starts as NFW. The cross-section and the halo's age give tau, the age over the time to core
collapse, and tau gives the profile (Yang, Nadler, Yu & Zhong 2024). The age counts by default from
the formation redshift of Correa et al. 2015. The model ends at `TAU_MAX`: `Halo.profile` holds a
later halo there and warns, and a fit of the cross-section leaves it out.
"""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from ..._boundary import Floats
from ..._constants import KM_S
from ..._distributions import LogUniform
from ..._parameter import Parameter, declare
from ...exceptions import InputError
from ...profiles import Profile
from ...profiles._api import TAU_MAX, formation_redshift, gravothermal_phase
from .._haloes import HaloBatch
from .base import CONSERVE_MASS, Constraint
from .cold import NFW

_PER_GRAM = u.cm**2 / u.g
CROSS_SECTION = declare(
    "cross_section",
    _PER_GRAM,
    LogUniform(0.1 * _PER_GRAM, 1e4 * _PER_GRAM),
    domain="non-negative",
    label=r"\sigma/m",
    log=True,
    needed=True,
    rivals=("tau",),
)
_COLLAPSED = Constraint(
    f"past core collapse (tau = {TAU_MAX}), where the SIDM model ends",
    f"They are given the profile of tau = {TAU_MAX}.",
)


class SelfInteracting(NFW):
    """The halo's NFW profile after scattering for `age`, by default since it formed."""

    declared = (
        Parameter("tau", domain="non-negative", rivals=("cross_section",)),
        CROSS_SECTION,
        Parameter("w", KM_S),
        declare("age", u.Gyr, domain="non-negative", label=r"t_{\mathrm{age}}"),
        CONSERVE_MASS,
    )

    def build(
        self,
        haloes: HaloBatch,
        *,
        cross_section: Floats | None = None,
        w: Floats | None = None,
        age: Floats | None = None,
        tau: Floats | None = None,
        conserve_mass: bool = True,
        **shape: Floats,
    ) -> Profile:
        """See `Parametrisation.build`."""
        given = self.require_one(cross_section=cross_section, tau=tau)
        if tau is None:
            nfw = haloes.nfw._values
            age = _age_since_formation(haloes) if age is None else age
            tau = gravothermal_phase(nfw["rho_s"], nfw["r_s"], given, age, w)
            if haloes.warnings is not None and np.any(collapsed := tau > TAU_MAX):
                haloes.note(
                    f"The halo of {haloes.first(collapsed)} is past core collapse, where the SIDM "
                    f"model ends, so tau is held at {TAU_MAX}."
                )
            tau = np.minimum(tau, TAU_MAX)
        elif age is not None or w is not None:
            raise InputError(
                "age and w only serve to compute tau, which is given. Drop them, or tau."
            )
        return self.from_nfw(haloes, conserve_mass, tau=tau, **shape)

    def margins(
        self, profile: Profile, haloes: HaloBatch | None, options: Mapping[str, Any]
    ) -> dict[Constraint, Floats]:
        """Leave out the haloes that are past core collapse, unless tau itself is given.

        They all get the profile of `TAU_MAX`, and so would fit as well at any higher cross-section.
        """
        left = TAU_MAX - profile._values["tau"]
        return {} if "tau" in options else {_COLLAPSED: np.where(left == 0, -1.0, left)}

    def notes(
        self, profile: Profile, haloes: HaloBatch | None, samples: Mapping[str, Any]
    ) -> list[str]:
        """See `Parametrisation.notes`."""
        if "tau" not in samples or (share := np.mean(samples["tau"] > 1)) < 0.01:
            return []
        return [
            f"{share:.0%} of the samples are past tau = 1, where the SIDM model is extrapolated. "
            f"Haloes past tau = {TAU_MAX} are excluded, which limits the cross-section from above."
        ]


def _age_since_formation(haloes: HaloBatch) -> Floats:
    formed = formation_redshift(haloes.virial_mass)
    haloes.references.append("Correa et al. 2015, MNRAS 450, 1514")
    if haloes.warnings is not None:
        if np.any(unborn := formed <= haloes.z):
            raise InputError(
                f"The default age counts from z = {np.min(formed):.2f} or so, when today's haloes "
                f"formed, and the halo of {haloes.first(unborn)} is earlier. Pass age."
            )
        if np.any(haloes.z > 0):
            haloes.note(
                "The formation redshift behind the default age is calibrated for haloes at z = 0. "
                "Pass age to choose it."
            )
    age = haloes.background.lookback(formed) - haloes.background.lookback(haloes.z)
    return np.where(age > 0, age, np.nan)[()]
