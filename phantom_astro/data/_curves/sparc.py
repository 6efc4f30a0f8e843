"""The SPARC catalogue."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..._frozen import Frozen
from ..._registry import unknown_name
from ...exceptions import DataWarning, InputError, _warn
from ...io._api import PathLike, as_path, read_bytes
from . import download
from .curve import RotationCurve
from .fields import PROPERTY_UNITS
from .file import curve_arguments
from .sparc_files import GALAXY_TABLE, Curves, find_curves, find_galaxy_table, galaxy_columns

if TYPE_CHECKING:
    from astropy.table import QTable

# Table 1 writes 0 where these were not measured.
_ZERO_IS_UNKNOWN = ("hi_radius", "flat_velocity", "flat_velocity_error")


class SPARC(Frozen, Mapping[str, RotationCurve]):
    """The 175 galaxies of Lelli, McGaugh & Schombert (2016), as a mapping from name to curve.

    Names ignore case, spaces, hyphens and leading zeros: "ngc 24" finds NGC0024.

    Parameters
    ----------
    path : path-like, optional
        The folder of ``NAME_rotmod.dat`` files, ``Rotmod_LTG.zip``,
        ``MassModels_Lelli2016c.mrt``, or a folder that holds one of them. By default, the copy
        that `download` made.
    table : path-like, optional
        Table 1, which gives inclinations, luminosities and the errors of the distances. By
        default ``SPARC_Lelli2016c.mrt`` in or beside `path`.

    Attributes
    ----------
    path : pathlib.Path
    references : tuple of str
        What SPARC's users must cite.

    Notes
    -----
    A curve's `gas` includes helium, and its `disk` and `bulge` are for 1 Msun/Lsun at 3.6 micron.
    Its `velocity_error` leaves out the inclination's error, which the fitter treats as a parameter.
    The zip may hold 32 MB, packed or not, in 10,000 files.

    Examples
    --------
    >>> sparc = SPARC.download()
    >>> print(len(sparc), sparc["ngc 2403"].distance)
    175 3.16 Mpc
    """

    references = ("Lelli, McGaugh & Schombert 2016, AJ 152, 157",)

    path: Path
    _curves: Curves
    _names: dict[str, str]
    _galaxies: dict[str, Any]

    def __init__(self, path: PathLike | None = None, *, table: PathLike | None = None) -> None:
        source = download.downloaded() if path is None else as_path(path)
        curves = find_curves(source)
        file = find_galaxy_table(source) if table is None else as_path(table, "table")
        galaxies = {"name": []} if file is None else galaxy_columns(read_bytes(file), str(file))
        if lacking := sorted(set(curves) - set(galaxies["name"])):
            problem = f"{file} lacks {len(lacking)} galaxies, such as {lacking[0]!r}"
            _warn(
                f"{problem if file else f'{GALAXY_TABLE} is not in or beside {source}'}, so "
                "inclinations, luminosities and distance errors are unknown, and fits will differ "
                "from the published ones. Put SPARC's complete Table 1 beside the curves, or pass "
                "it as table=.",
                DataWarning,
            )
        names = {_plain_name(name): name for name in curves}
        self._set(path=source, _curves=curves, _names=names, _galaxies=galaxies)

    @classmethod
    def download(cls, *, mirror: str | None = None, overwrite: bool = False) -> Self:
        """Fetch the curves and Table 1 (140 kB) into astropy's cache, verify them, and open them.

        ``SPARC()`` finds them from then on. A sound copy is not fetched again. If the sites
        are busy, it waits as they ask, for up to a minute a file.

        Parameters
        ----------
        mirror : str, optional
            Address of a folder that holds ``Rotmod_LTG.zip`` and ``SPARC_Lelli2016c.mrt``. By
            default Zenodo is tried, then SPARC's own site.
        overwrite : bool
            Fetch the files even if they are there.

        Returns
        -------
        SPARC
            The catalogue, read from the cache.
        """
        return cls(download.download(mirror, overwrite))

    @property
    def table(self) -> "QTable":
        """Table 1, a row for each galaxy. What was not measured is masked."""
        from astropy.table import QTable
        from astropy.utils.masked import Masked

        if not self._galaxies["name"]:
            raise InputError(f"{GALAXY_TABLE} is not in or beside {self.path}. Pass it as table=.")
        table = QTable(self._galaxies)
        for name in _ZERO_IS_UNKNOWN:
            table[name] = Masked(table[name], mask=table[name].value == 0)
        return table[np.isin(table["name"], list(self))]

    def _name(self, key: object) -> str | None:
        if not isinstance(key, str):
            return None
        return key if key in self._curves else self._names.get(_plain_name(key))

    def __getitem__(self, key: str) -> RotationCurve:
        name = self._name(key)
        if name is None:
            raise unknown_name("SPARC galaxy", re.sub(r"\s", "", str(key)), self._curves)
        facts: dict[str, Any] = {"name": name, "references": self.references}
        if name in self._galaxies["name"]:
            row = self._galaxies["name"].index(name)
            facts |= {k: v for k in PROPERTY_UNITS if (v := self._galaxies[k][row]).value > 0}
            facts["quality"] = self._galaxies["quality"][row]
        return RotationCurve(**curve_arguments(self._curves[name](), None, None, None, facts)[0])

    def __contains__(self, key: object) -> bool:
        return self._name(key) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._curves)

    def __len__(self) -> int:
        return len(self._curves)

    def __eq__(self, other: object) -> bool:
        return Mapping.__eq__(self, other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return f"<SPARC: {len(self)} galaxies from {self.path}>"


def _plain_name(name: str) -> str:
    """Runs of letters and numbers, so that F563-1 and F5631 stay distinct."""
    parts = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<!\d)[\s_-]+", "", name.lower()))
    return " ".join(part.lstrip("0") for part in parts)
