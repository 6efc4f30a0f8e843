"""Fits of a profile to binned densities, or to particles.

The input decides the likelihood: Gaussian for densities (`_likelihoods/density.py`), and Poisson
for counts in shells or for each particle's radius (`_likelihoods/counts.py`). The default priors
are scaled to the data's own radii and densities, so that no starting guess is needed.
"""

import math
from collections.abc import Mapping
from typing import Any, Self, cast

import astropy.units as u
from astropy.cosmology import FLRW
from astropy.table import QTable

from ..._boundary import to_redshift, to_scalar, to_value
from ..._constants import DENSITY
from ..._distributions import Choice
from ..._registry import choose
from ...data import Particles
from ...data._api import epoch, refuse_other_redshift, unbinned_radii
from ...exceptions import DataWarning, InputError, _warn
from ...halo._api import spherical_definition
from ...linear import PowerSpectrum
from ...profiles import Profile, SolitonNFWComposite
from .._likelihoods.bins import enough_bins
from .._likelihoods.counts import PoissonLikelihood, UnbinnedLikelihood
from .._likelihoods.density import DensityLikelihood, ProfileLikelihood
from .._likelihoods.density_data import Binned, table_columns, table_meta
from .._model.halo import HaloDefaults
from .base import Fitter
from .window_scan import WindowScan, scan_windows

SCAN_KEY = "composite_numerical"


class ProfileFitter(Fitter):
    """A fit of any profile to spherically averaged densities, such as a simulated halo's.

    No starting guess is needed. Densities and radii of the profile get log-uniform priors that
    reach well beyond the data, and shape parameters uniform ones; ``print(fitter)`` lists them.
    See also `from_table` and `from_particles`.

    Parameters
    ----------
    r : Quantity
        Physical radii of the bins, in any order.
    rho : Quantity
        Their densities. Masked, NaN and non-positive bins are dropped with a warning.
    model : str or type, optional
        A key of `Profile.models`, or a subclass of `Profile`. The default is "nfw", or
        "soliton_nfw" if `cosmo` is fuzzy. With "composite_numerical", `run` does not sample, and
        returns what `scan` does by default.
    error : Quantity, optional
        Gaussian errors: of the density if they are densities, of its logarithm if in ``u.dex``.
        Without them the parameter "scatter", in dex, is fitted too.
    r_min, r_max : Quantity, optional
        The range of `r` to fit.
    cosmo : Cosmology, optional
        It allows input in h units.
    parameters : dict, optional
        A prior, or a value to hold, for any parameter by name. If you name "M" or
        "concentration", those two are fitted in place of the profile's density and scale radius,
        and mean what they do in `Halo.profile`.
    name : str, optional
        For titles.
    edges : Quantity or pair of Quantity, optional
        The shells' edges, one more than there are bins, or (inner, outer). The model is then
        averaged over each shell; otherwise it is taken at `r`.
    z : float, optional
        The redshift. With `cosmo`, the result has "M", "radius", and "concentration", which is
        that radius over the profile's scale radius.
    mdef : str, optional
        Their definition; by default "200c".
    noise : {"independent", "correlated"}, optional
        "correlated" adds the covariance ``A^2 exp(-|ln(r_i / r_j)| / l)`` in log density. It fits
        "noise_amplitude" A, in dex, and "noise_length" l. It stands for subhaloes, or for the
        interference pattern of a fuzzy halo.
    junction, components, **options
        As in `Posterior`. At a chosen `junction`, continuity fixes "rho_s".

    Examples
    --------
    >>> edges = [1, 3, 10, 30] * u.kpc
    >>> rho = [9e7, 1.2e7, 1e6] * u.Msun / u.kpc**3
    >>> ProfileFitter([2, 6, 20] * u.kpc, rho, "nfw", edges=edges).posterior.names
    ('rho_s', 'r_s', 'scatter')
    """

    _scans: bool

    def __init__(
        self,
        r: u.Quantity,
        rho: u.Quantity,
        model: str | type[Profile] | None = None,
        *,
        error: u.Quantity | None = None,
        r_min: u.Quantity | None = None,
        r_max: u.Quantity | None = None,
        cosmo: FLRW | PowerSpectrum | None = None,
        parameters: Mapping[str, Choice] | None = None,
        name: str = "",
        junction: str | float = "crossing",
        components: Mapping[str, Profile] | None = None,
        edges: u.Quantity | tuple[u.Quantity, u.Quantity] | None = None,
        z: float | None = None,
        mdef: str | None = None,
        noise: str = "independent",
        **options: Any,
    ) -> None:
        columns = {"r": r, "rho": rho, "error": error, "edges": edges}
        data = _binned_likelihood(columns, noise, r_min, r_max, cosmo, z, name)
        self._begin(data, model, cosmo, mdef, parameters, components, junction=junction, **options)

    @classmethod
    def from_table(
        cls,
        table: QTable,
        model: str | type[Profile] | None = None,
        *,
        noise: str | None = None,
        r_min: u.Quantity | None = None,
        r_max: u.Quantity | None = None,
        cosmo: FLRW | PowerSpectrum | None = None,
        z: float | None = None,
        name: str = "",
        **options: Any,
    ) -> Self:
        """Fit a table from a `density_profile` method, or from `read_density_profile`.

        The model is averaged over the table's shells, or over a grid's cells in them.

        Parameters
        ----------
        table : QTable
            With "r" and "rho", and optionally "r_inner" and "r_outer", "error" and "count".
        model : str or type, optional
        noise : {"poisson", "independent", "correlated"}, optional
            The default is "poisson" if the table counts particles in shells, and otherwise
            "independent". "poisson" is unbiased however sparse the shells are, uses the empty
            ones, and reports its deviance as chi2. The other two are Gaussian.
        z : float, optional
            By default the table's own, if its ``meta`` has one.
        r_min, r_max, cosmo, name, **options
            The other keywords of `ProfileFitter`.

        Returns
        -------
        ProfileFitter
            Ready to `run`.
        """
        columns, stated = table_columns(table), table_meta(table).get("z")
        if twice := options.keys() & {"error", "edges"}:
            raise InputError(f"{twice.pop()} comes from the table. Put it into its columns.")
        z = _own_redshift(z, stated, "the table is")
        data = _binned_likelihood(columns, noise, r_min, r_max, cosmo, z, name)
        return cls.__new__(cls)._begin(data, model, cosmo, **options)

    @classmethod
    def from_particles(
        cls,
        particles: Particles,
        model: str | type[Profile] | None = None,
        *,
        r_min: u.Quantity,
        r_max: u.Quantity,
        cosmo: FLRW | PowerSpectrum | None = None,
        z: float | None = None,
        name: str = "",
        **options: Any,
    ) -> Self:
        """Fit the radius of every particle, without bins.

        With particles of mass m, ln L = sum ln(4 pi r^2 rho / m) - [M(r_max) - M(r_min)] / m.
        The time does not grow with their number.

        Parameters
        ----------
        particles : Particles
            Those within the range must share one mass.
        model : str or type, optional
        r_min, r_max : Quantity
            The range, such as the convergence radius to the overdensity radius.
        cosmo, z : optional
            By default the particles' own.
        name, **options
            `mdef`, `parameters` and the other keywords of `ProfileFitter`.

        Returns
        -------
        ProfileFitter
            Ready to `run`.
        """
        if not isinstance(particles, Particles):
            raise InputError(f"particles must be Particles, but is a {type(particles).__name__}.")
        if idle := options.keys() & {"error", "edges", "noise"}:
            raise InputError(f"{idle.pop()} has no use without bins. Fit a table with from_table.")
        cosmo = particles.cosmo if cosmo is None else cosmo
        cosmology, z = epoch(cosmo, _own_redshift(z, particles.z, "the particles are"))
        radii, mass, limits = unbinned_radii(particles, r_min, r_max, cosmology)
        data = UnbinnedLikelihood(radii, mass, limits, cosmology, z, str(name))
        return cls.__new__(cls)._begin(data, model, cosmo, **options)

    def _begin(
        self,
        data: ProfileLikelihood,
        model: str | type[Profile] | None,
        cosmo: FLRW | PowerSpectrum | None,
        mdef: str | None = None,
        parameters: Mapping[str, Choice] | None = None,
        components: Mapping[str, Profile] | None = None,
        **options: Any,
    ) -> Self:
        scans = isinstance(model, str) and model.lower() == SCAN_KEY
        if isinstance(junction := options.get("junction"), str) and junction == "crossing":
            del options["junction"]
        model = "soliton_nfw" if scans else model
        if cosmo is not None and data.z is not None:
            data = data._replaced(
                _definition=spherical_definition("200c" if mdef is None else mdef)
            )
        given = {"model": model, "cosmo": cosmo, "mdef": mdef, "components": components}
        self._join(data, _halo_defaults(data), parameters=parameters, **given, **options)
        self._set(_scans=scans)
        count = data._n_points or 0
        enough_bins(count, self.posterior.ndim, count)
        return self

    def run(self, seed: int | None = None, **options: Any) -> Any:
        """Find the posterior's maximum, and sample until the chain has converged.

        Parameters
        ----------
        seed : int, optional
        **options
            `walkers`, `min_effective`, `max_steps` and `progress`, as in `RotationCurveFitter.run`.

        Returns
        -------
        FitResult
            Or a `WindowScan`, which needs no seed, if the model is "composite_numerical".
        """
        if not self._scans:
            return super().run(seed, **options)
        if unused := [name for name in options if name != "progress"]:
            raise InputError(
                f"{SCAN_KEY!r} does not sample, so run() has no option {unused[0]!r}. "
                "The scan's own options go to scan()."
            )
        return self.scan()

    def scan(
        self,
        *,
        r_c: u.Quantity | None = None,
        statistic: str = "chi2",
        soliton_range: tuple[float, float] = (2.0, 3.5),
        nfw_range: tuple[float, float] = (3.5, 10.0),
        retries: int = 10,
        retry_bound: str = "soliton_low",
    ) -> WindowScan:
        """Fit the composite without sampling, as in Appendix C of the PHANTOM paper.

        The soliton is fitted inside a radius and the NFW halo outside another, by unweighted
        least squares in log density. Each radius is the best of 100 multiples of `r_c`.

        Parameters
        ----------
        r_c : Quantity, optional
            A guess at the core radius; by default where the density has fallen to half.
        statistic : {"chi2", "rmse", "aic", "bic"}
            What ranks the windows. AIC and BIC mostly reward a window for its number of bins.
        soliton_range, nfw_range : pair of float
            The multiples of `r_c` to scan.
        retries : int
            How often to raise `retry_bound` by 0.2 and scan again while the two do not cross.
        retry_bound : {"soliton_low", "soliton_high", "nfw_low", "nfw_high"}

        Returns
        -------
        WindowScan
            The best composite, without error bars.

        Notes
        -----
        A window needs five bins. "chi2" is S / (N - 2), for the sum S of squared residuals in log
        density, so its good value is 0. PHANTOM's linear residuals see only the innermost bins. If
        the parts never cross, the scan warns, and joins them as `SolitonNFWComposite` does.
        """
        model, data = self.posterior._model, cast(ProfileLikelihood, self.likelihood)
        assert model.halo is not None
        if not issubclass(model.halo.parametrisation.cls, SolitonNFWComposite):
            raise InputError(
                f"scan() fits 'soliton_nfw', but this fitter's model is {self._key!r}."
            )
        if model.space.chosen or model.components or model.halo.options:
            raise InputError(
                "scan() has no priors, fixed values, junction or components. Drop them, or sample."
            )
        if not isinstance(data, DensityLikelihood) or data._error is not None or data._correlated:
            _warn("scan() is unweighted, and does not use the errors.", DataWarning)
        if data._bins.kind != "point":
            _warn("scan() takes the model at each bin's radius, not over its shell.", DataWarning)
        filled = data._rho > 0
        h = data._cosmo and data._cosmo._background.h
        result = scan_windows(
            data._bins.r[filled],
            data._rho[filled],
            self._name,
            guess=None if r_c is None else to_scalar(to_value(r_c, u.kpc, "r_c", h=h), "r_c"),
            statistic=statistic,
            soliton_range=soliton_range,
            nfw_range=nfw_range,
            retries=retries,
            retry_bound=retry_bound,
        )
        if result.notes:
            _warn(" ".join(result.notes), DataWarning)
        return result


def _halo_defaults(data: ProfileLikelihood) -> HaloDefaults:
    """Ranges that are wide enough for a profile whose scale radius is at either end of its own."""
    r, filled = data._bins.r, data._rho > 0
    rho = data._rho[filled]
    shells = 4 * math.pi * rho * r[filled] ** 3
    masses = shells.min() / 1e3, shells.max() * 1e6
    spans = (u.kpc, (r[0] / 30, r[-1] * 30)), (DENSITY, (rho.min() / 1e5, rho.max() * 1e6))
    return HaloDefaults(
        masses=masses,
        concentrations=(0.1, 1000.0),
        spans=(*spans, (u.Msun, masses)),
        prefers_own=True,
    )


def _own_redshift(z: float | None, stated: float | None, whose: str) -> float | None:
    """The user's redshift if it agrees with the data's, or else whichever there is."""
    if z is not None and stated is not None:
        refuse_other_redshift(to_scalar(to_redshift(z), "z"), float(stated), whose)
    return stated if z is None else z


def _binned_likelihood(
    columns: dict[str, Any],
    noise: str | None,
    r_min: u.Quantity | None,
    r_max: u.Quantity | None,
    cosmo: FLRW | PowerSpectrum | None,
    z: float | None,
    name: str,
) -> ProfileLikelihood:
    cosmo, z = epoch(cosmo, z)
    limits = {"r_min": r_min, "r_max": r_max}
    data = Binned(**columns, limits=limits, h=cosmo and cosmo._background.h)
    if noise is None:
        noise = "poisson" if data.is_shot_noise else "independent"
        if noise != "poisson" and data.count is not None and data.error is None and not data.grid:
            _warn(
                "The table's counts are not used, as they are not of particles of one mass in "
                "shells. If they are a grid's cells, keep the table's meta, as ECSV and FITS do.",
                DataWarning,
            )
    noise = choose("noise", noise, ("independent", "correlated", "poisson"))
    if noise != "poisson":
        return DensityLikelihood(data, noise == "correlated", cosmo, z, str(name))
    if not data.is_shot_noise:
        raise InputError(
            "noise='poisson' needs from_table, and a table with edges, a 'count' of particles and, "
            "unless they share one mass, their shot noise as 'error'."
        )
    return PoissonLikelihood(data, cosmo, z, str(name))
