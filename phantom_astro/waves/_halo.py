"""`WaveHalo`: the checks on a user's input, and the units on the results."""

import math
import os
import secrets
import textwrap
from collections.abc import Callable
from functools import cached_property

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import FloatArray, common_shape, to_count, to_m22, to_scalar, to_value, with_unit
from .._constants import DENSITY, KM2_S2, G
from .._frozen import Frozen
from .._numerics.chunks import in_chunks, slices
from .._registry import choose, merge_references, warn_once
from .._version import __version__
from .._workers import progress_bar
from ..data import DensityGrid
from ..exceptions import InputError
from ..io._api import PathLike
from ..profiles._api import Equilibrium, Profile, checked_sphere
from . import _amplitudes, _cube, _files
from ._field import ComplexArray
from ._solution import Solution

_PSI_UNIT = DENSITY**0.5
_NOW = 0 * u.Gyr
_MIDPLANE = 0 * u.kpc
#: From this many cells, or points times modes, the work takes seconds and gets a progress bar.
_MANY_CELLS, _MANY_TERMS = 250**3, 5e9

_REFERENCES = (
    "Lin, Schive, Wong & Chiueh 2018, Phys. Rev. D 97, 103523",
    "Yavetz, Li & Hui 2022, Phys. Rev. D 105, 023512",
)
_FROZEN = (
    "The potential is frozen at the profile's, so the wave does not feel its own fluctuations: a "
    "soliton oscillates about 36% too fast, wanders without taking its well along, and never grows."
)


class WaveHalo(Frozen):
    """A fuzzy halo as a wave function, with the granules that its interference makes.

    It is a sum of the bound states of the profile's potential, with random phases (Lin et al.
    2018; Yavetz, Li & Hui 2022). The potential is frozen, so a soliton oscillates about 36% too
    fast and never grows. Print the halo to see how well its mean density matches the profile.

    Parameters
    ----------
    profile : Profile
        One spherical halo, such as a fit's ``profile``. All of it is taken to be fuzzy.
    m22 : float
        The boson mass in units of 1e-22 eV.
    r_cut : Quantity
        States are kept up to the energy of the potential at this radius. The density follows the
        profile out to half of it, and vanishes just beyond it. The number of modes grows as
        ``(m22 * r_cut)**3``, and more than five million are refused.
    amplitudes : {"fitted", "eddington"}
        The states' weights: fitted to the density, or straight from the distribution function.
        The latter fall short of it outside, and make no soliton.
    seed : int, optional
        It sets the phases. By default one is drawn, and kept as `seed`.
    baryons : Profile, disc, or a list of them, optional
        Further mass, which adds to the potential but not to the wave. A disc is averaged over
        spheres.
    progress : bool, optional
        Whether to show progress bars. By default, work of more than a few seconds has one.

    Examples
    --------
    >>> nfw = NFWProfile(5e7 * u.Msun / u.kpc**3, 1 * u.kpc)
    >>> wave = WaveHalo(nfw, m22=5, r_cut=10 * u.kpc, seed=1)
    >>> wave.n_modes
    9287
    >>> wave.density_grid(32, size=4 * u.kpc)
    <DensityGrid: 32 x 32 x 32 cells of 0.125 kpc>
    """

    profile: Profile
    baryons: Profile | None
    m22: float
    amplitudes: str
    seed: int
    _r_cut: float
    _progress: bool | None

    def __init__(
        self,
        profile: Profile,
        m22: float,
        r_cut: u.Quantity,
        amplitudes: str = "fitted",
        seed: int | None = None,
        *,
        baryons: object = None,
        progress: bool | None = None,
    ) -> None:
        if not isinstance(profile, Profile):
            raise InputError(
                "profile must be a Profile, such as halo.profile('nfw') or fit.profile, but got a "
                f"{type(profile).__name__}."
            )
        sphere = None if baryons is None else checked_sphere(baryons)
        self._set(profile=profile, baryons=sphere, _progress=progress)
        self._set(
            m22=to_scalar(to_m22(m22), "m22"),
            _r_cut=self._length(r_cut, "r_cut"),
            amplitudes=choose("amplitudes", amplitudes, ("fitted", "eddington")),
            seed=secrets.randbits(32) if seed is None else to_count(seed, "seed", 0),
        )
        self._equilibrium.check_radii(np.float64(self._r_cut), "r_cut")
        warn_once(self._solution.warnings())

    @property
    def r_cut(self) -> u.Quantity:
        """The radius whose potential is the highest energy, in kpc."""
        return with_unit(self._r_cut, u.kpc)

    @property
    def n_modes(self) -> int:
        """The number of states (n, l, m)."""
        states = self._solution.states
        return sum((2 * ell + 1) * len(each.energies) for ell, each in enumerate(states))

    @property
    def l_max(self) -> int:
        """The highest angular momentum l of any state."""
        return len(self._solution.states) - 1

    @property
    def residual(self) -> float:
        """The rms of `mean_density` over the profile's, less 1.

        It is taken evenly in ln r, from a third of the ground state's mean radius to half of
        `r_cut`. Printing the halo also gives the largest error, and where it lies.
        """
        return self._solution.residual.rms

    @property
    def max_cell_size(self) -> u.Quantity:
        """Half the shortest wavelength, in kpc: the largest cell on which psi is not aliased.

        The density holds waves half as long, with little power. To take its gradient or its
        spectrum, or to start a solver, use cells of half this size.
        """
        return with_unit(math.pi / self._solution.k_max, u.kpc)

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return merge_references(self._equilibrium.total.references, _REFERENCES)

    def energies(self, l: int) -> u.Quantity:  # noqa: E741
        """The energies per unit mass of the states n = 0, 1, ... with this `l`.

        Parameters
        ----------
        l : int
            The angular momentum. Above `l_max` the result is empty.

        Returns
        -------
        Quantity
            In (km/s)^2. The potential is zero at infinity or, if it diverges there, at `r_cut`.
        """
        ell = to_count(l, "l", 0)
        values = self._solution.states[ell].energies.copy() if ell <= self.l_max else np.empty(0)
        return with_unit(values, KM2_S2)

    def mean_density(self, r: u.Quantity) -> u.Quantity:
        """The density averaged over phases, or over time.

        Parameters
        ----------
        r : Quantity
            The radius.

        Returns
        -------
        Quantity
            In Msun/kpc^3.
        """
        radii = to_value(r, u.kpc, "r", h=self._equilibrium.h, domain="non-negative")
        found = self._solution

        def density(part: FloatArray) -> FloatArray:
            return _amplitudes.mean_density(found.nodes, found.states, found.weights, part)

        return with_unit(in_chunks(density, radii, size=2048), DENSITY)

    def psi(self, positions: u.Quantity, time: u.Quantity = _NOW) -> u.Quantity:
        """The complex wave function; the density is ``abs(psi)**2``.

        Parameters
        ----------
        positions : Quantity
            Of shape (..., 3), from the halo's centre. The sum is exact and costs the same for
            each point; for a regular grid, `density_grid` is hundreds of times faster.
        time : Quantity
            One time, or an array that broadcasts against the points.

        Returns
        -------
        Quantity
            One value for each point, in (Msun/kpc^3)^(1/2).
        """
        points = to_value(positions, u.kpc, "positions", h=self._equilibrium.h, domain="finite")
        if np.shape(points)[-1:] != (3,):
            raise InputError(
                f"positions must have x, y and z along its last axis, but has shape "
                f"{np.shape(points)}. For rows of x, y and z, pass positions.T."
            )
        times = to_value(time, u.Gyr, "time", h=self._equilibrium.h, domain="finite")
        shape = common_shape(points=np.asarray(points)[..., 0], time=times)
        flat = np.broadcast_to(points, (*shape, 3)).reshape(-1, 3)
        times = np.broadcast_to(times, shape).ravel()
        values = np.empty(len(flat), complex)
        shown = self._shown(len(flat) * self.n_modes > _MANY_TERMS)
        with progress_bar("psi", shown, total=len(flat), unit="point") as bar:
            for moment in np.unique(times):
                field, chosen = (
                    self._solution.field(self.seed, moment),
                    np.flatnonzero(times == moment),
                )
                for part in (chosen[each] for each in slices(len(chosen), 256)):
                    values[part] = field.at(flat[part])
                    bar.update(len(part))
        return u.Quantity(values.reshape(shape), _PSI_UNIT, copy=None)

    def density_slice(
        self, cells: int, size: u.Quantity, time: u.Quantity = _NOW, *, z: u.Quantity = _MIDPLANE
    ) -> u.Quantity:
        """The density at the middles of the cells of a square in the x-y plane.

        Parameters
        ----------
        cells, size, time
            See `density_grid`.
        z : Quantity
            The plane's height above the centre.

        Returns
        -------
        Quantity
            In Msun/kpc^3, indexed by x and then y. For ``imshow``, transpose it.
        """
        x = self._cell_middles(cells, size, bytes_per_cell=80, dimensions=2)
        height = to_scalar(to_value(z, u.kpc, "z", h=self._equilibrium.h, domain="finite"), "z")
        psi = _cube.plane(
            self._solution, self._solution.field(self.seed, self._time(time)), x, height
        )
        return with_unit(_squared(psi), DENSITY)

    def density_grid(self, cells: int, size: u.Quantity, time: u.Quantity = _NOW) -> DensityGrid:
        """The density at the middles of the cells of a cube, whose centre is the halo's.

        Parameters
        ----------
        cells : int
            The number of cells along each side. Cells above `max_cell_size` are refused.
        size : Quantity
            The cube's side.
        time : Quantity
            Counted from the moment at which the phases were drawn.

        Returns
        -------
        DensityGrid
            It is not periodic, and its centre is that of the potential, at the origin. Its
            ``density`` is the array, indexed by x, y and z.
        """
        x = self._cell_middles(cells, size, bytes_per_cell=32, dimensions=3)
        total = self._equilibrium.total
        return DensityGrid(
            with_unit(self._filled(x, self._time(time), _squared, float), DENSITY),
            (x[1] - x[0]) * u.kpc,
            periodic=False,
            centre=np.zeros(3) * u.kpc,
            origin=np.full(3, x[0]) * u.kpc,
            cosmo=total.cosmo,
            z=None if total.z is None else float(total.z),
        )

    def write(
        self,
        path: PathLike,
        cells: int,
        size: u.Quantity,
        time: u.Quantity = _NOW,
        *,
        overwrite: bool = False,
    ) -> None:
        """Write psi on the cube of `density_grid`, as initial conditions for a wave solver.

        A warning says if the cube cuts the wave off, since the rest would then be missing from the
        solver's potential.

        Parameters
        ----------
        path : path-like
            A name that ends in ``.h5`` or ``.hdf5`` gets the complex dataset "psi", with the
            format's version, the units and the method as the file's attributes. One that ends in
            ``.npy`` gets the array, and those facts go into a ``.json`` file beside it.
        cells, size, time
            See `density_grid`.
        overwrite : bool
            Whether to replace existing files.
        """
        file = _files.checked_path(path, overwrite)
        x, moment = self._cell_middles(cells, size, 40, dimensions=3), self._time(time)
        cell = float(x[1] - x[0])
        if (side := len(x) * cell) < 2 * self._r_cut * (1 - 1e-9):
            warn_once(
                [
                    f"A cube of side {side:.4g} kpc cuts off the wave, which reaches r_cut = "
                    f"{self._r_cut:.4g} kpc. For a solver, use a size above {2 * self._r_cut:.4g} "
                    "kpc, or a smaller r_cut."
                ]
            )
        description: _files.Description = {
            "package_version": __version__,
            "psi_unit": "solMass(1/2) / kpc(3/2)",
            "equation": "i eta dpsi/dt = -(eta^2 / 2) laplacian psi + Phi psi; density = |psi|^2",
            "axes": "x, y, z; values at the cells' middles, physical lengths, halo at the origin",
            "cell_size_kpc": cell,
            "size_kpc": side,
            "first_cell_kpc": float(x[0]),
            "time_Gyr": moment,
            "m22": self.m22,
            "eta_kpc_km_s": self._solution.well.eta,
            "G_kpc_km2_s2_per_Msun": G,
            "profile": repr(self.profile),
            "baryons": "none" if self.baryons is None else repr(self.baryons),
            "r_cut_kpc": self._r_cut,
            "amplitudes": self.amplitudes,
            "seed": str(self.seed),
            "n_modes": self.n_modes,
            "residual": self.residual,
            "method": f"Eigenmodes with random phases ({'; '.join(_REFERENCES)}). {self}",
        }
        _files.write(file, self._filled(x, moment, np.asarray, complex), description, overwrite)

    def __repr__(self) -> str:
        return (
            f"<WaveHalo: m22 = {self.m22:g}, {self.n_modes} modes to r_cut = {self._r_cut:g} kpc "
            f"in a frozen potential, {self.amplitudes} amplitudes with a residual of "
            f"{self.residual:.1%}, seed {self.seed}>"
        )

    def __str__(self) -> str:
        lines = [
            f"Wave halo with m22 = {self.m22:g}: {self.n_modes} modes up to l = {self.l_max} and "
            f"r_cut = {self._r_cut:.4g} kpc, {self.amplitudes} amplitudes, seed {self.seed}.",
            self._solution.match(),
            f"Cells must be below {math.pi / self._solution.k_max:.3g} kpc.",
            _FROZEN,
        ]
        return "\n".join(textwrap.fill(line, 96) for line in lines)

    @cached_property
    def _equilibrium(self) -> Equilibrium:
        total = self.profile if self.baryons is None else self.profile + self.baryons
        return Equilibrium(self.profile, total)

    @cached_property
    def _solution(self) -> Solution:
        """Not pickled, but solved for again."""
        fitted = self.amplitudes == "fitted"
        return Solution(self._equilibrium, self.m22, self._r_cut, fitted, self._progress)

    def _length(self, value: u.Quantity, name: str) -> float:
        return to_scalar(to_value(value, u.kpc, name, h=self._equilibrium.h), name)

    def _time(self, time: u.Quantity) -> float:
        return to_scalar(
            to_value(time, u.Gyr, "time", h=self._equilibrium.h, domain="finite"), "time"
        )

    def _shown(self, is_long: bool) -> bool:
        return bool(is_long if self._progress is None else self._progress)

    def _cell_middles(
        self, cells: int, size: u.Quantity, bytes_per_cell: int, dimensions: int
    ) -> FloatArray:
        """The coordinates along one side of a grid that resolves the wave and fits in memory."""
        count, side = to_count(cells, "cells", 3), self._length(size, "size")
        if side / count > (largest := math.pi / self._solution.k_max):
            raise InputError(
                f"Cells of {side / count:.3g} kpc would alias the wave, which needs {largest:.3g} "
                f"kpc or less. Raise cells to {math.ceil(side / largest)}, or lower size to "
                f"{0.995 * count * largest:.3g} kpc."
            )
        if (needed := bytes_per_cell * count**dimensions) > (memory := _physical_memory()):
            most = int((memory / bytes_per_cell) ** (1 / dimensions))
            raise InputError(
                f"cells = {count} needs about {needed / 1e9:.3g} GB of memory, but this computer "
                f"has {memory / 1e9:.3g} GB. Lower cells to {most} or fewer, and size with it."
            )
        return _cube.cell_middles(count, side)

    def _filled(
        self, x: FloatArray, gyr: float, convert: Callable[[ComplexArray], ArrayLike], dtype: type
    ) -> np.ndarray:
        """``convert(psi)`` on the cube with sides `x`."""
        shown = self._shown(len(x) ** 3 > _MANY_CELLS)
        with progress_bar("grid", shown, total=_cube.STEPS) as bar:
            octants = _cube.cube(
                self._solution, self._solution.field(self.seed, gyr), x, bar.update
            )
        values: np.ndarray = np.empty((len(x),) * 3, dtype)
        for place, psi in octants:
            values[place] = convert(psi)
        return values


def _squared(psi: ComplexArray) -> FloatArray:
    return psi.real**2 + psi.imag**2


def _physical_memory() -> int:
    """In bytes; a guess where the system does not say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 32 * 10**9
