"""Fits of a profile to binned densities."""

import math
from collections.abc import Mapping
from typing import Any, cast

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray, to_scalar, to_value
from ..._constants import DENSITY
from ...cosmology._api import as_cosmology
from ...exceptions import DataWarning, InputError, _warn
from ...profiles import Profile, SolitonNFWComposite
from .._haloes import ProfileHalo
from .._likelihoods.bins import enough_bins
from .._likelihoods.density import DensityLikelihood
from .._model import Model
from .base import Fitter
from .window_scan import WindowScan, scan_windows

SCAN_KEY = "composite_numerical"


class ProfileFitter(Fitter):
    """A fit of any profile to spherically averaged densities, such as a simulated halo's.

    No starting guess is needed. Densities and radii of the profile get log-uniform priors that
    reach well beyond the data, and shape parameters uniform ones; ``print(fitter)`` lists them.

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
        The range to fit.
    cosmo : Cosmology, optional
        It allows input in h units.
    parameters : dict, optional
        A prior, or a value to hold, for any parameter by name.
    name : str, optional
        For titles.
    junction, components : optional
        As in `Posterior`. At a chosen junction, continuity fixes "rho_s".
    """

    _scans: bool

    def __init__(
        self,
        r: u.Quantity,
        rho: u.Quantity,
        model: Any = None,
        *,
        error: u.Quantity | None = None,
        r_min: u.Quantity | None = None,
        r_max: u.Quantity | None = None,
        cosmo: Any = None,
        parameters: Mapping[str, Any] | None = None,
        name: str = "",
        junction: str | float = "crossing",
        components: Mapping[str, Profile] | None = None,
    ) -> None:
        cosmo = None if cosmo is None else as_cosmology(cosmo)
        scans = isinstance(model, str) and model.lower() == SCAN_KEY
        data = DensityLikelihood(r, rho, error, {"r_min": r_min, "r_max": r_max}, cosmo, str(name))
        options = {} if junction == "crossing" else {"junction": junction}
        model = "soliton_nfw" if scans else model
        halo = ProfileHalo(model, cosmo, None, _spans(data._r, data._rho), options)
        self._join(Model(halo, {"1": data}, parameters, components))
        self._set(_scans=scans)
        enough_bins(len(data._r), self.posterior.ndim, np.size(r))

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
        """
        model, data = self.posterior._model, cast(DensityLikelihood, self.likelihood)
        if not issubclass(model.halo.parametrisation.cls, SolitonNFWComposite):
            raise InputError(
                f"scan() fits 'soliton_nfw', but this fitter's model is {self._key!r}."
            )
        if model.space.chosen or model.components or model.halo.options:
            raise InputError(
                "scan() has no priors, fixed values, junction or components. Drop them, or sample."
            )
        if data._error is not None:
            _warn("scan() is unweighted, and does not use the errors.", DataWarning)
        h = data._cosmo and data._cosmo._background.h
        result = scan_windows(
            data._r,
            data._rho,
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


def _spans(r: FloatArray, rho: FloatArray) -> dict[u.UnitBase, tuple[float, float]]:
    """Far enough for a profile whose scale radius is at either end of its own range."""
    shells = 4 * math.pi * rho * r**3
    return {
        u.kpc: (r[0] / 30, r[-1] * 30),
        DENSITY: (rho.min() / 1e5, rho.max() * 1e6),
        u.Msun: (shells.min() / 1e3, shells.max() * 1e6),
    }
