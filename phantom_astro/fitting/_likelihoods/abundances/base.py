"""What the likelihoods of counts share: a model that a user can evaluate, and its warnings."""

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ...._boundary import FloatArray
from ...._numerics.chunks import slices
from ...._registry import warn_once
from ....cosmology import Cosmology
from ....linear import PowerSpectrum
from ....linear._api import spectrum_of
from ..._priors.parameters import Columns
from ..base import State
from ..floats import FloatLikelihood

#: Rows evaluated at once. Each has a table of N(>M), of several kilobytes.
_MOST_ROWS = 2048


class CountLikelihood(FloatLikelihood):
    """A likelihood that compares its data with what `_expected` gives."""

    needs = "cosmology"
    _unit: u.UnitBase | None = None

    def _expected(self, spectrum: PowerSpectrum, p: Columns) -> FloatArray:
        """The model of each datum, with the shape (rows, data)."""
        raise NotImplementedError

    def _model(self, state: State) -> FloatArray:
        """`_expected` for any number of rows."""
        spectrum = spectrum_in(state)
        if state.rows <= _MOST_ROWS:
            return self._expected(spectrum, state.values)
        rows, parts = np.arange(state.rows)[:, None], []
        for part in slices(state.rows, _MOST_ROWS):
            varies = spectrum.cosmo.shape[:1] == (state.rows,)
            some = spectrum._rows(rows[part]) if varies else spectrum
            parts.append(self._expected(some, {k: v[part] for k, v in state.values.items()}))
        return np.concatenate(parts)

    def expected(
        self, cosmo: Cosmology | PowerSpectrum, **nuisance: ArrayLike
    ) -> u.Quantity | FloatArray:
        """The model's value for each datum, from which mock data can be drawn.

        Parameters
        ----------
        cosmo : Cosmology or PowerSpectrum
            One, or a batch with parameters of shape (n, 1).
        **nuisance : Quantity or array_like
            The likelihood's `parameters`, each one value or n. One that you leave out is at its
            held value, or at the centre of its Gaussian prior.

        Returns
        -------
        Quantity or ndarray
            In the unit of the data, with the shape (data,), or (n, data) for a batch.
        """
        state, shape = self._state_of(cosmo, nuisance)
        warn_once(self.report_warnings(state))
        with np.errstate(all="ignore"):
            model = self._model(state)[slice(None) if shape else 0]
        return model if self._unit is None else model << self._unit

    def log_likelihood(  # type: ignore[override]
        self, cosmo: Cosmology | PowerSpectrum, **nuisance: ArrayLike
    ) -> float | FloatArray:
        """The ln L of the data.

        Parameters
        ----------
        cosmo : Cosmology or PowerSpectrum
            One, or a batch with parameters of shape (n, 1).
        **nuisance : Quantity or array_like
            Any of its `parameters`, as in `expected`.

        Returns
        -------
        float or ndarray
            One value, or n for a batch.
        """
        warn_once(self.report_warnings(self._state_of(cosmo, nuisance)[0]))
        return super().log_likelihood(cosmo, **nuisance)


def spectrum_in(state: State) -> PowerSpectrum:
    """The user's spectrum, or the default one of the state's cosmologies."""
    return spectrum_of(state.system.source)
