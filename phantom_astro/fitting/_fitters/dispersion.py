"""Fits of a halo to the velocities of a dwarf galaxy's stars.

The spherical Jeans equation gives the line-of-sight dispersion at each star's radius, from the
mass, the stars' density and their anisotropy. `_likelihoods/dispersion/` has the equations; this
module adds the priors that suit dwarfs.
"""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
from astropy.cosmology import FLRW

from ..._constants import DENSITY
from ..._distributions import Choice, LogUniform
from ...data import StellarVelocities
from ...exceptions import InputError
from ...linear import PowerSpectrum
from ...profiles import Profile
from ...relations import Concentration
from .._likelihoods.dispersion import DispersionLikelihood
from .._model.halo import HaloDefaults
from .._priors.parameters import as_choices
from .base import Fitter, galaxy_likelihood
from .rotation_curve import not_at_default, sparc_cosmology

_LENGTHS = (0.003, 30.0)
#: The priors reach the ultra-faint dwarfs. The densities are those of Pace & Strigari 2019.
_HALO = HaloDefaults(
    velocities=(1.0, 100.0),
    concentrations=(1.0, 200.0),
    cored_concentrations=(1.0, 1000.0),
    spans=((DENSITY, (1e4, 1e14)), (u.kpc, _LENGTHS), (u.Msun, (1e3, 1e12))),
    option_priors=((u.kpc, LogUniform(*_LENGTHS * u.kpc)), ("m22", LogUniform(0.01, 1e4))),
    stellar_mass_warning=(
        "The prior on M200 extrapolates a stellar-to-halo mass relation to dwarfs, whose scatter "
        "is far larger. Widen scatter['stellar_mass'], or use priors='flat'."
    ),
)


class DispersionFitter(Fitter):
    """A Bayesian Jeans model of a dwarf galaxy, fitted to its stars' unbinned velocities.

    Each velocity is Gaussian about the galaxy's, with the variance of `Profile.los_dispersion` at
    its radius plus that of its error. ``print(fitter)`` lists the parameters with their priors:

    - "M200" (or "V200"), "concentration", and the halo's options. If `parameters` names the
      profile's own density or scale radius, such as "rho_s" or "r_s", those are fitted instead.
    - "v_sys", the systemic velocity.
    - "beta_tilde" = beta / (2 - beta), or "beta" if you name it; or else "r_a".
    - "distance" and "half_light_radius", which are free if the stars have errors for them.
    - "tracer_mass", if you name it or ask for `self_gravity`.
    - "pm_ra_cosdec" and "pm_dec", if you name them or the stars have a proper motion.
    - "foreground_ratio", "foreground_velocity" and "foreground_dispersion", with `foreground`.
    - "binary_fraction", with `binaries`.

    The half-light radius and the tracer's mass are those at the stars' own `distance`. The samples
    also have "M_half", all the mass inside 4/3 of the half-light radius.

    Parameters
    ----------
    stars : StellarVelocities
    model : str or type, optional
        The halo, as in `RotationCurveFitter`.
    tracer : Profile or str
        The density of the stars: any profile, or a key such as "plummer" or "exponential" for one
        of their `half_light_radius`.
    anisotropy : {"constant", "osipkov_merritt"}
        The second has beta = r^2 / (r^2 + r_a^2).
    self_gravity : bool
        Add the tracer's mass to the halo's; for a key, that is the stars' `stellar_mass`.
    foreground : bool
        Fit the members together with stars of the Milky Way, which are uniform on the sky and have
        one broad Gaussian of velocities. Give every star, uncut; their own `membership` is not
        used, and `FitResult.membership` has the fit's. "foreground_ratio" is the foreground's
        surface density over the members' at the half-light radius.
    binaries : bool
        Allow for the orbital motion of binaries, in velocities from one epoch. The orbits are
        those of Duquennoy & Mayor 1991, around red giants.
    priors : {"flat", "lcdm"}
        Both are flat in log M200 for V200 from 1 to 100 km/s, and in log concentration from 1 to
        200, or to 1000 for a halo with no concentration-mass relation. "lcdm" adds the scaling
        relations of `RotationCurveFitter`, which are for haloes that no host has stripped.
    cosmo, parameters, concentration, scatter, core_halo, core_scatter, junction
        As in `RotationCurveFitter`.
    components, contraction
        As in `Posterior`. The components must be spheres.
    **options
        The profile's options, as in `Posterior`.

    Notes
    -----
    By default "m22" is log-uniform from 0.01 to 1e4, "v_sys" uniform over at least 20 km/s about
    the mean, "beta_tilde" uniform from -0.95 to 1, and "r_a" log-uniform from 0.04 to 40 half-light
    radii. Two stellar populations of one galaxy go into one `Posterior`, each as its fitter's
    `likelihood`.

    With `foreground`, "v_sys" is uniform within 30 km/s of the peak that the central stars make.
    The ratio is log-normal about 0.1 with 1.5 dex, the foreground's dispersion about 70 km/s with
    0.2 dex, and its velocity normal about the stars' mean with 150 km/s or their spread.
    "binary_fraction" is uniform from 0 to 1.

    A halo's density may have steps, but a tracer with a sharp edge costs up to 1% in the
    dispersion. The fit checks its best model against `Profile.los_dispersion`, and warns beyond
    0.3%.

    Examples
    --------
    >>> kms = u.km / u.s
    >>> stars = StellarVelocities(
    ...     [40, 90, 150] * u.pc, [71, 80, 75] * kms, 2 * kms, half_light_radius=100 * u.pc
    ... )
    >>> DispersionFitter(stars, "nfw").posterior.names
    ('M200', 'concentration', 'v_sys', 'beta_tilde')
    """

    def __init__(
        self,
        stars: StellarVelocities,
        model: str | type[Profile] | None = None,
        *,
        tracer: str | Profile = "plummer",
        anisotropy: str = "constant",
        self_gravity: bool = False,
        foreground: bool = False,
        binaries: bool = False,
        cosmo: FLRW | PowerSpectrum | None = None,
        priors: str = "flat",
        parameters: Mapping[str, Choice] | None = None,
        concentration: str | Concentration | None = None,
        scatter: Mapping[str, float] | None = None,
        core_halo: str = "schive14",
        core_scatter: float = 0.0,
        junction: str | float = "crossing",
        components: Mapping[str, Profile] | None = None,
        contraction: str | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(stars, StellarVelocities):
            raise InputError(
                f"stars must be StellarVelocities, but got a {type(stars).__name__}. Use "
                "StellarVelocities.read(path) or StellarVelocities(R, velocity, error)."
            )
        source, chosen = sparc_cosmology() if cosmo is None else cosmo, as_choices(parameters)
        relations = {"priors": priors, "concentration": concentration, "scatter": scatter}
        fuzzy = {"core_halo": core_halo, "core_scatter": core_scatter, "junction": junction}
        light = {"tracer": tracer, "anisotropy": anisotropy, "self_gravity": self_gravity}
        light |= {"foreground": foreground, "binaries": binaries}
        options |= {"contraction": contraction}
        self._join(
            galaxy_likelihood(DispersionLikelihood, stars, **light),
            _HALO,
            model=model,
            cosmo=source,
            parameters=chosen,
            components=components,
            **relations | not_at_default(fuzzy) | options,
        )
