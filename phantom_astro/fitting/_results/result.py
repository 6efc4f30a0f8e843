"""The result of a fit."""

import os

from ...io._api import as_path, write_bytes
from .exports import Exports
from .figures import Figures
from .record import _Best as _Best  # Pickles of earlier releases look for it here.
from .report import as_html, as_text
from .storage import STORED_FIT


class FitResult(Figures, Exports):
    """Posterior samples, their maximum and their diagnostics; any fitter's `run` returns one.

    It is plain data, and holds no reference to the fitter. ``print(fit)`` gives a report.

    Examples
    --------
    >>> fit = RotationCurveFitter(SPARC.download()["UGCA442"], "burkert").run(seed=1)
    >>> print(fit.converged, f"{fit.best['V200']:.0f}")
    True 43 km / s
    """

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Store the whole result in one FITS file, without pickle.

        Parameters
        ----------
        path : path-like
            The file to write, such as "fit.fits".
        overwrite : bool
            Replace an existing file.
        """
        write_bytes(as_path(path), self._encoded(), overwrite=overwrite)

    def _encoded(self) -> bytes:
        return STORED_FIT.encode(self._tables, self._record)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "FitResult":
        """Restore a result that `write` stored.

        Parameters
        ----------
        path : path-like
            The FITS file. Those of every earlier release can be read.

        Returns
        -------
        FitResult
            With its samples, its halo, its figures and its notes.
        """
        return STORED_FIT.read(as_path(path), FitResult._from_parts)[0]

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
