"""The wave function on a cube or a plane of cells, by one axis at a time.

A direct sum costs the number of cells times the number of states. Here each step is a matrix
product over one index, and the cost is close to that of the cells alone:

1. The sum over n, on a grid of radii.
2. The sum over l, on a grid of polar angles. This gives A_m and B_m of `_field` on (r, theta).
3. Interpolation from (r, theta) to the cylindrical (R, z), with one sparse matrix for all m.
4. For each ring of pixels, interpolation in R and the sum over m as one product for all z.

Every term is even or odd in each of x, y and z. So the eight kinds of term are summed apart, each
in one octant, and their sums and differences fill the cube. The interpolation errs by about 1e-4 of
the wave's amplitude, so single precision is enough.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from .._boundary import FloatArray
from .._numerics.chunks import slices
from ._field import ComplexArray, Field, legendre
from ._solution import Solution

#: Points of Lagrange's interpolation, and the tables' step in radians of the shortest wave.
_ORDER, _STEP = 6, 0.65
#: Calls of `advance` by one cube.
STEPS = 8

_Singles = NDArray[np.float32]


def cell_middles(count: int, size: float) -> FloatArray:
    """The coordinates along one side, centred on 0."""
    return (np.arange(count) - (count - 1) / 2) * (size / count)


def cube(
    solution: Solution, field: Field, x: FloatArray, advance: Callable[[], object]
) -> list[tuple[tuple[slice, ...], ComplexArray]]:
    """The eight octants of psi on the cube with sides `x`, each with its place in the cube."""
    half = x[len(x) // 2 :]
    octants = _by_parity(solution, field, half, advance)
    for axis in range(3):
        for even, odd in (pair for pairs in np.moveaxis(octants, axis, 2) for pair in pairs):
            even += odd
            odd *= -2
            odd += even
    return [
        (tuple(_side(len(x), sign) for sign in signs), octants[signs])
        for signs in itertools.product((0, 1), repeat=3)
    ]


def plane(solution: Solution, field: Field, x: FloatArray, z: float) -> ComplexArray:
    """Psi on the square with sides `x`, at height z."""
    half = x[len(x) // 2 :]
    radii = _Radii(solution, math.sqrt(2) * half[-1])
    rings = _Rings(radii, half)
    terms = field.azimuthal_terms(radii.r, np.full(len(radii.r), z))
    psi = np.zeros((len(x), len(x)), complex)
    for x_odd, y_odd in itertools.product((0, 1), repeat=2):
        m = np.arange(x_odd ^ y_odd, len(field.states), 2)
        quadrant = np.zeros((len(half), len(half), 1), np.complex64)
        rings.fill(quadrant, _singles(terms[y_odd, m].transpose(2, 0, 1)), m, bool(y_odd))
        # With an odd count the halves share a row, which only the even terms reach.
        full = np.empty_like(psi)
        for i, j in itertools.product((1, 0), repeat=2):
            sign = (-1) ** (i * x_odd + j * y_odd)
            full[_side(len(x), i), _side(len(x), j)] = sign * quadrant[:, :, 0]
        psi += full
    return psi


def _side(count: int, negative: int) -> slice:
    """One half of an axis, from the centre outwards."""
    return slice((count - 1) // 2, None, -1) if negative else slice(count // 2, None)


class _Radii:
    """Radii `r` from 0 to `reach`, even in ln(1 + r / b), and close enough for every wave."""

    def __init__(self, solution: Solution, reach: float) -> None:
        well = solution.well
        self.reach = min(reach, well.wall)
        inside = well.r <= max(self.reach, well.r[0])
        # The local wavenumber is infinite at a point mass, but no state follows it there.
        r, k = well.r[inside], np.minimum(well.k[inside], 2 * solution.k_max)
        b = well.r_cut * np.geomspace(0.003, 3, 10)
        counts = np.log1p(self.reach / b) * np.max(k * (r + b[:, None]), axis=1) / _STEP
        # Low states vary faster than their wavenumber says.
        count = math.ceil(counts.min()) + 24
        self._b = b[counts.argmin()]
        self._step = math.log1p(self.reach / self._b) / (count - _ORDER // 2)
        self.r = self._b * np.expm1(self._step * np.arange(count))

    def stencil(self, r: FloatArray) -> tuple[NDArray[np.intp], FloatArray]:
        """`_stencil` for these radii, with no weight beyond the wall."""
        place = np.log1p(np.minimum(r, self.reach) / self._b) / self._step
        first, weights = _stencil(place, len(self.r))
        return first, weights * (r <= self.reach * (1 + 1e-9))[:, None]


def _stencil(place: FloatArray, count: int) -> tuple[NDArray[np.intp], FloatArray]:
    """The first node and the weights of Lagrange's rule, at fractional indices of a table."""
    first = np.clip(np.floor(place).astype(np.intp) - (_ORDER // 2 - 1), 0, count - _ORDER)
    gaps = place - first - np.arange(_ORDER)[:, None]
    weights = np.ones(gaps.shape)
    for i, j in itertools.permutations(range(_ORDER), 2):
        weights[i] *= gaps[j] / (i - j)
    return first, weights.T


class _Rings:
    """The pixels of one quadrant, grouped by the radii that they are interpolated from."""

    def __init__(self, radii: _Radii, half: FloatArray) -> None:
        first, weights = radii.stencil(np.hypot(half[:, None], half).ravel())
        self._order = np.argsort(first, kind="stable")
        self._weights = _singles(weights[self._order])
        self._phi = np.arctan2(half, half[:, None]).ravel()[self._order].astype(np.float32)
        self._firsts, starts = np.unique(first[self._order], return_index=True)
        self._parts = [slice(*ends) for ends in itertools.pairwise([*starts, len(first)])]

    def fill(self, out: ComplexArray, terms: _Singles, m: NDArray[np.intp], sine: bool) -> None:
        """Sum `terms`, by (R, m, z and then real or imaginary part), into `out`, by (x, y, z)."""
        rows = out.view(np.float32).reshape(len(self._order), -1)
        wave, orders = np.sin if sine else np.cos, m.astype(np.float32)
        for first, part in zip(self._firsts, self._parts, strict=True):
            factors = self._weights[part, :, None] * wave(self._phi[part, None, None] * orders)
            block = terms[first : first + _ORDER].reshape(-1, rows.shape[1])
            rows[self._order[part]] = factors.reshape(len(factors), -1) @ block


def _by_parity(
    solution: Solution, field: Field, half: FloatArray, advance: Callable[[], object]
) -> ComplexArray:
    """The sum of each kind of term in the first octant, by (odd in x, in y, in z, x, y, z)."""
    spheres = _Radii(solution, math.sqrt(3) * half[-1])
    cylinders = _Radii(solution, math.sqrt(2) * half[-1])
    radial = _radial_tables(field, spheres.r)
    rings = _Rings(cylinders, half)

    steps = math.ceil(math.pi / 2 * len(radial) / _STEP) + _ORDER
    theta = np.arange(1 - _ORDER // 2, steps + _ORDER // 2 + 1, dtype=np.float64)
    theta *= math.pi / 2 / steps
    angular = [_singles(rows) for rows in legendre(len(radial), theta)]
    to_cylinders = _polar_to_cylindrical(spheres, theta, cylinders.r, half)

    octants = np.zeros((2, 2, 2, *[len(half)] * 3), np.complex64)
    for x_odd, y_odd, z_odd in itertools.product((0, 1), repeat=3):
        # sin(m phi) is odd in y; the parity of m sets that in x, and l + m that in z.
        m = np.arange(x_odd ^ y_odd, len(radial), 2)
        ells = range(x_odd ^ y_odd ^ z_odd, len(radial), 2)
        terms = np.empty((len(cylinders.r), len(m), len(half), 2), np.float32)
        for part in (0, 1):
            amplitudes = [each[y_odd, :, part] for each in field.amplitudes]
            polar = _sum_over_n_and_l(amplitudes, radial, angular, ells, m)
            values = (to_cylinders @ polar).reshape(len(cylinders.r), len(half), len(m))
            terms[..., part] = values.transpose(0, 2, 1)
        rings.fill(octants[x_odd, y_odd, z_odd], terms, m, bool(y_odd))
        advance()
    return octants


def _radial_tables(field: Field, r: FloatArray) -> list[_Singles]:
    """R_nl at the radii for each l, up to the last that reaches them."""
    interpolation, tables = field.nodes.interpolation(r), []
    for each in field.states:
        if field.nodes.r[each.where.start] > r[-1] and each.where.start:
            break
        tables.append(_singles(each.radial(interpolation)))
    return tables


def _sum_over_n_and_l(
    amplitudes: list[FloatArray],
    radial: list[_Singles],
    angular: list[_Singles],
    ells: range,
    m: NDArray[np.intp],
) -> _Singles:
    """One kind of term, with a row for each (r, theta) and a column for each m."""
    radii, angles = radial[0].shape[1], angular[0].shape[1]
    by_radius = np.zeros((len(m), len(ells), radii), np.float32)
    by_angle = np.zeros((len(m), len(ells), angles), np.float32)
    for column, ell in enumerate(ells):
        own = m[m <= ell]
        by_radius[: len(own), column] = amplitudes[ell][own].astype(np.float32) @ radial[ell]
        by_angle[: len(own), column] = angular[ell][own]
    polar = np.empty((radii, angles, len(m)), np.float32)
    # A few radii at a time, so that they are transposed within the processor's cache.
    for part in slices(radii, 24):
        polar[part] = (by_radius[:, :, part].transpose(0, 2, 1) @ by_angle).transpose(1, 2, 0)
    return polar.reshape(radii * angles, len(m))


def _polar_to_cylindrical(
    spheres: _Radii, theta: FloatArray, cylindrical: FloatArray, z: FloatArray
) -> csr_array:
    """The sparse matrix of step 3, with a row for each (R, z)."""
    row, across = spheres.stencil(np.hypot(cylindrical[:, None], z).ravel())
    angle = np.arctan2(cylindrical[:, None], z).ravel()
    column, along = _stencil((angle - theta[0]) / (theta[1] - theta[0]), len(theta))
    offsets = (np.arange(_ORDER)[:, None] * len(theta) + np.arange(_ORDER)).astype(np.int32)
    indices = (row * len(theta) + column).astype(np.int32)[:, None] + offsets.ravel()
    weights = _singles(across)[:, :, None] * _singles(along)[:, None]
    starts = np.arange(0, indices.size + 1, _ORDER**2, dtype=np.int32)
    shape = (len(row), len(spheres.r) * len(theta))
    return csr_array((weights.ravel(), indices.ravel(), starts), shape)


def _singles(values: FloatArray) -> _Singles:
    """Single precision, without the tiny values whose products would be denormal, and so slow."""
    size = np.abs(values)
    kept = np.where(size > 1e-10 * size.max(initial=0), values, 0.0)
    return kept.astype(np.float32, order="C")
