"""The exact ground state of the Schrodinger-Poisson equations.

In scaled units, the wave chi and the potential less the energy, U, obey

    laplacian chi = 2 U chi,    laplacian U = chi^2,

and the density is chi^2 (Ruffini & Bonazzola 1969, Phys. Rev. 187, 1767). Every isolated soliton is
a rescaled copy of the solution with chi(0) = 1 and no nodes. That is found once, as a Chebyshev
series, and kept as splines; its far tail is that of a wave bound to a point mass. Baryons break the
scaling, so with them `schrodinger_poisson` solves for each soliton.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ...._boundary import FloatArray, Floats, owned, plain, with_unit
from ...._constants import HBAR_OVER_M22, KM_S, G
from ...._numerics.roots import bracketed_root
from ...._numerics.splines import UniformSpline
from ....exceptions import InputError
from ..._base import Profile
from ..._engine.arrays import in_pieces, joint_shape, power_series
from ..._engine.evaluation import checked_shape, warn_if_changed
from ..._parameters import brief
from ..._sum import shared_context
from .schrodinger_poisson import FINE, Grid, solve
from .soliton import SHAPE, Core, CoreConstants

# Lengths here are those of the equations in `_solve`, in which the core radius is 1.3.
_EDGE = 24.0
_MODES = 110
#: Beyond this radius under 1e-6 of the mass is left, and the wave is that around a point mass.
_COULOMB = 10.0
_TABLE_STEP = 0.004

_IN_BARYONS = "Bar, Blas, Blum & Sibiryakov 2018, PRD 98, 083027"
#: What a user may give of a soliton in baryons. Each changes steadily with the whole mass.
_MEASURES: dict[str, Callable[[Any], Floats]] = {
    "rho_c": lambda soliton: soliton._p.rho_c,
    "r_c": lambda soliton: soliton._p.r_c,
    "M_c": lambda soliton: soliton._mass(soliton._p.r_c),
}


class Solution(NamedTuple):
    """The ground state of unit central density. The tables are in ln(1 + r^2)."""

    energy: float
    mass: float
    core_radius: float
    ln_density: UniformSpline
    ln_mean_density: UniformSpline


@cache
def ground_state() -> Solution:
    """The solution, found on first use."""
    wave, potential = _solve()
    force = chebyshev.chebder(potential) / _EDGE
    mass = _EDGE**2 * float(chebyshev.chebval(1.0, force))
    energy = -mass / _EDGE - float(chebyshev.chebval(1.0, potential))

    def above_half(r: Floats) -> np.ndarray:
        return chebyshev.chebval(r / _EDGE, wave) ** 2 - 0.5

    core_radius = bracketed_root(above_half, 1.0, 2.0)

    def radii(last: float) -> FloatArray:
        return np.sqrt(np.expm1(np.arange(1, math.log1p(last**2) / _TABLE_STEP + 1) * _TABLE_STEP))

    def table(values: np.ndarray) -> UniformSpline:
        return UniformSpline(0.0, _TABLE_STEP, np.log(np.append(1.0, values)))

    r = radii(_EDGE - 1)
    mean_density = table(3 * chebyshev.chebval(r / _EDGE, force) / r)
    density = table(chebyshev.chebval(radii(_COULOMB) / _EDGE, wave) ** 2)
    return Solution(energy, mass, float(core_radius), density, mean_density)


def _solve() -> tuple[FloatArray, FloatArray]:
    """Chebyshev series in r / _EDGE of the wave chi and of U, the potential minus the energy.

    Newton's method solves lap chi = 2 U chi and lap U = chi^2 by collocation, with chi = 1 at the
    centre and 0 at the edge. Starting from the usual fit selects the solution without nodes.
    """
    n = _MODES
    even = np.eye(2 * n - 1)[:, ::2]
    x = np.cos(math.pi * (np.arange(n - 1) + 0.5) / (2 * n - 2))
    value, first, second = (chebyshev.chebval(x, chebyshev.chebder(even, m)).T for m in range(3))
    laplacian = (second + 2 * first / x[:, None]) / _EDGE**2
    ends = chebyshev.chebval(np.array([0.0, 1.0]), even).T

    chi: np.ndarray = (1 + SHAPE * (x * _EDGE / 1.3) ** 2) ** -4
    U = value @ np.linalg.solve(np.vstack([laplacian, ends[0]]), np.append(chi**2, -0.65))
    for _ in range(7):
        matrix = np.block(
            [
                [laplacian - 2 * U[:, None] * value, -2 * chi[:, None] * value],
                [-2 * chi[:, None] * value, laplacian],
                [ends, np.zeros((2, n))],
            ]
        )
        series = np.linalg.solve(matrix, np.concatenate([-2 * U * chi, -(chi**2), [1.0, 0.0]]))
        chi, U = value @ series[:n], value @ series[n:]
    return even @ series[:n], even @ series[n:]


def _ln_coulomb_density(r: float | np.ndarray) -> np.ndarray:
    """The logarithm of chi^2 around a point mass, up to a constant: a Whittaker function."""
    state = ground_state()
    k = math.sqrt(-2 * state.energy)
    kappa, n = state.mass / k, np.arange(1, 10)
    terms = np.cumprod(-(n - kappa) * (n - 1 - kappa) / n)
    correction = power_series(1 / (2 * k * r), [1.0, *terms])
    return 2 * ((kappa - 1) * np.log(r) - k * r + np.log(correction))


class _Alone:
    """The isolated soliton behind the same methods as `Waves`, in the scaled units of `_solve`."""

    @property
    def core(self) -> FloatArray:
        return np.array([ground_state().core_radius])

    def ln_contrast(self, row: Floats, x: Floats) -> Floats:
        inside = ground_state().ln_density(np.log1p(np.fmin(x, _COULOMB) ** 2))
        beyond = _ln_coulomb_density(np.maximum(x, _COULOMB)) - _ln_coulomb_density(_COULOMB)
        return inside + beyond

    def volume(self, row: Floats, x: Floats) -> Floats:
        x = np.fmin(x, _EDGE - 1)
        return 4 * math.pi / 3 * x**3 * np.exp(ground_state().ln_mean_density(np.log1p(x * x)))

    def slope(self, row: Floats, x: Floats) -> Floats:
        near, far = np.fmin(x, _COULOMB) ** 2, np.maximum(x, _COULOMB)
        inside = ground_state().ln_density.with_slope(np.log1p(near))[1] * 2 * near / (1 + near)
        # A complex step differentiates without cancellation.
        beyond = _ln_coulomb_density(far * (1 + 1e-20j)).imag * 1e20
        return np.where(x < _COULOMB, inside, beyond)


@Profile.register(
    "ground_state", reference="Ruffini & Bonazzola 1969, Phys. Rev. 187, 1767", scenario="FDM"
)
class GroundStateProfile(Core):
    """The exact soliton: the ground state of the Schrodinger-Poisson equations.

    `SolitonProfile` is a fit to it. Here the density is exactly half the central one at `r_c`.
    Without baryons, rho_c = 1.937944e7 m22^-2 (r_c / kpc)^-4 Msun/kpc^3.

    Parameters
    ----------
    rho_c, r_c, M_c, j_c, m22, cosmo, z : optional
        As for `SolitonProfile`. With `baryons`, give `m22` and one of `rho_c`, `r_c` and `M_c`.
    baryons : Profile, optional
        Matter in whose fixed potential the soliton lies (Bar, Blas, Blum & Sibiryakov 2018). It
        may be an array of profiles. It shapes the soliton but is no part of it: for the mass,
        speed or dispersion of both, use ``soliton + baryons``.

    Notes
    -----
    Without baryons, M_c r_c m22^2 = 5.412e7 Msun kpc, the total mass is 4.231 M_c, and the circular
    velocity peaks at 1.984 r_c. The solution satisfies the Schrodinger equation and the virial
    theorem to 1e-5; the table that comes with GAMER differs from it by up to 1.6% inside 3 r_c.

    Baryons make the soliton smaller and lighter at one central density, and set a largest `r_c`,
    above which you get an error. Densities then agree with a shooting solver to 1e-6 out to four
    core radii. `to_model` holds the shape, and rescales it with `rho_c` and `r_c`.

    Examples
    --------
    >>> import astropy.units as u
    >>> from phantom_astro import GroundStateProfile, PlummerProfile
    >>> rho_c, stars = 1e8 * u.Msun / u.kpc**3, PlummerProfile(1e9 * u.Msun, 0.5 * u.kpc)
    >>> print(f"{GroundStateProfile(rho_c=rho_c, m22=1).r_c:.2f}")
    0.66 kpc
    >>> print(f"{GroundStateProfile(rho_c=rho_c, m22=1, baryons=stars).r_c:.2f}")
    0.32 kpc
    """

    #: The matter in whose potential the soliton lies, or None.
    baryons: Any = None
    #: The shapes. With baryons, the value "row" says which is each soliton's.
    _waves: Any = _Alone()

    def __init__(
        self,
        rho_c: u.Quantity | None = None,
        r_c: u.Quantity | None = None,
        *,
        M_c: u.Quantity | None = None,
        j_c: u.Quantity | None = None,
        m22: ArrayLike | None = None,
        cosmo: FLRW | None = None,
        z: ArrayLike | None = None,
        baryons: Profile | None = None,
    ) -> None:
        if baryons is None:
            super().__init__(rho_c, r_c, M_c=M_c, j_c=j_c, m22=m22, cosmo=cosmo, z=z)
            return
        if not isinstance(baryons, Profile):
            raise InputError(
                f"baryons must be a Profile, such as a PlummerProfile, but got {baryons!r}."
            )
        offered = {"rho_c": rho_c, "r_c": r_c, "M_c": M_c, "j_c": j_c, "m22": m22}
        named = [name for name, value in offered.items() if value is not None]
        sizes = [name for name in named if name in _MEASURES]
        if len(sizes) != 1 or j_c is not None or (m22 is None and cosmo is None):
            raise InputError(
                f"With baryons, {type(self).__name__} needs m22 and one of rho_c, r_c and M_c, but "
                f"got {' and '.join(named) or 'none'}. A cosmo can supply m22."
            )
        alone = GroundStateProfile(rho_c, r_c, M_c=M_c, m22=m22, cosmo=cosmo, z=z)
        checked_shape(**{sizes[0]: alone}, baryons=baryons)
        self._set(**alone._matched(sizes[0], baryons).__getstate__())
        self._set(**shared_context(alone, baryons))

    @classmethod
    def _in_baryons(cls, mass: Floats, m22: Floats, baryons: Any, grid: Grid = FINE) -> Self:
        """The solitons of this whole mass in Msun; NaN where the baryons' pull is not finite."""
        shape = joint_shape(mass, m22, baryons)

        def flat(values: Floats) -> FloatArray:
            return np.broadcast_to(values, shape).ravel()

        solved = solve(
            flat(mass), flat(m22), baryons._map(flat) if baryons.shape else baryons, grid
        )
        values = {
            "rho_c": solved.central_density(flat(mass)),
            "r_c": solved.core * solved.unit,
            "row": np.arange(float(math.prod(shape))),
        }
        # The shape fixes this product, so a rescaled copy is the soliton of another boson.
        values["m22_scale"] = flat(m22) * np.sqrt(values["rho_c"]) * values["r_c"] ** 2
        new = cls._from_floats(**{name: v.reshape(shape)[()] for name, v in values.items()})
        new._set(baryons=baryons, _waves=solved, _references=(_IN_BARYONS,))
        return new

    def _matched(self, name: str, baryons: Profile) -> Self:
        """The soliton in `baryons` that shares this one's boson mass and the quantity `name`."""
        measure, m22 = _MEASURES[name], owned(self.m22)
        solved = self._in_baryons

        def search(wanted: Floats, heaviest: Floats, m22: Floats, baryons: Any) -> Floats:
            def excess(ln_ratio: Floats) -> Floats:
                return np.log(measure(solved(heaviest * np.exp(ln_ratio), m22, baryons)) / wanted)

            return heaviest * np.exp(bracketed_root(excess, -30.0, 0.0, tolerance=1e-11))

        # Around a point mass a soliton holds 30 core masses, and alone 4.2.
        wanted = measure(self)
        mass = in_pieces(search, wanted, 10 * self._total_mass(), m22, baryons, size=256)
        if (missing := np.isnan(mass)).any():
            value = np.broadcast_to(wanted, np.shape(mass))[missing][0]
            lightest = solved(10 * math.exp(-30) * self._total_mass(), m22, baryons)._p.r_c
            widest = np.broadcast_to(lightest, np.shape(mass))[missing][0]
            remedy = (
                f"They confine even the lightest to r_c = {widest:.4g} kpc. Choose a smaller core."
                if np.isfinite(widest)
                else "Check that their mass inside each radius is finite."
            )
            raise InputError(f"No soliton has {name} = {value:.4g} in {baryons!r}. {remedy}")
        new = solved(mass, m22, baryons)
        if baryons._variant is not None:
            warn_if_changed("soliton", new._p.r_c, solved(mass, m22, baryons._variant)._p.r_c)
        return new._replaced(_values={key: owned(value) for key, value in new._values.items()})

    @staticmethod
    @cache
    def _constants() -> CoreConstants:
        state = ground_state()
        r_c = state.core_radius
        density = HBAR_OVER_M22**2 * r_c**4 / (4 * math.pi * G)
        core_mass = 4 * math.pi / 3 * math.exp(state.ln_mean_density(math.log1p(r_c**2)))
        return CoreConstants(density, core_mass, 4 * math.pi * state.mass / r_c**3)

    @property
    def M_c(self) -> u.Quantity:
        """The core mass, which is the soliton's mass inside `r_c`, in Msun."""
        return with_unit(self._mass(self._p.r_c), u.Msun)

    @property
    def j_c(self) -> u.Quantity:
        """sqrt(G M_c r_c) in kpc km/s: without baryons, a circular orbit's at `r_c`."""
        return with_unit(np.sqrt(G * self._mass(self._p.r_c) * self._p.r_c), u.kpc * KM_S)

    @property
    def m22(self) -> Floats:
        """The boson mass, in units of 1e-22 eV."""
        if self.baryons is None:
            return super().m22
        return plain(self._p.m22_scale / (np.sqrt(self._p.rho_c) * self._p.r_c**2))

    def __repr__(self) -> str:
        text = super().__repr__()
        if self.baryons is None:
            return text
        return f"{text[:-1]}, m22={brief(self.m22)}, baryons={self.baryons!r})"

    def _replaced(self, **state: Any) -> Self:
        # New parameters keep the shape.
        return super()._replaced(**state | {"_values": self._values | state.get("_values", {})})

    def _map(self, pick: Callable[[Floats], Floats]) -> Self:
        new = super()._map(pick)
        if self.baryons is not None and self.baryons.shape:
            new._set(baryons=self.baryons._map(pick))
        return new

    @cached_property
    def _row(self) -> Floats:
        return np.asarray(self._values.get("row", 0)).astype(np.intp)

    @cached_property
    def _length(self) -> Floats:
        return self._p.r_c / self._waves.core[self._row]

    def _density(self, r: Floats) -> Floats:
        return self._p.rho_c * np.exp(self._waves.ln_contrast(self._row, r / self._length))

    def _mass(self, r: Floats) -> Floats:
        return self._p.rho_c * self._length**3 * self._waves.volume(self._row, r / self._length)

    def _total_mass(self) -> Floats:
        return self._mass(np.inf)

    def _slope(self, r: Floats) -> Floats:
        return self._waves.slope(self._row, r / self._length)[()]
