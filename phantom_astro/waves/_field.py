"""The wave function at one time, summed at any points.

We use real harmonics, so that psi = sum over m >= 0 of A_m cos(m phi) + B_m sin(m phi), where A_m
and B_m are sums over l of a radial function times the normalised Legendre function P_lm(theta).
The sum over n is one matrix product for each l.
"""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._boundary import FloatArray
from ._modes import Nodes, States

ComplexArray: TypeAlias = NDArray[np.complexfloating]


class Field:
    """The states of a halo with their complex amplitudes at one time."""

    def __init__(
        self, nodes: Nodes, states: list[States], weights: list[FloatArray], seed: int, phase: float
    ) -> None:
        """`phase` is the time over eta, by which each energy turns its states."""
        self.nodes, self.states = nodes, states
        #: For each l, the amplitudes by (cosine or sine, m, real or imaginary part, n).
        self.amplitudes: list[FloatArray] = []
        for ell, (each, w) in enumerate(zip(states, weights, strict=True)):
            # Each l has its own stream, and each n its own row of it, so a state keeps its phase
            # when a higher cut adds others.
            turns = np.random.default_rng([seed, ell]).random((len(w), 2 * ell + 1)).T
            a = np.sqrt(w) * np.exp(1j * (2 * math.pi * turns - each.energies * phase))
            plus, minus = a[ell:], a[ell::-1]
            real = np.array([plus + minus, 1j * (plus - minus)])
            real[0, 0] /= 2
            self.amplitudes.append(np.stack([real.real, real.imag], axis=2))

    def azimuthal_terms(self, cylindrical: FloatArray, z: FloatArray) -> FloatArray:
        """A_m and B_m by (cosine or sine, m, real or imaginary part, point)."""
        r = np.hypot(cylindrical, z)
        interpolation = self.nodes.interpolation(r)
        terms = np.zeros((2, len(self.states), 2, len(r)))
        angular = legendre(len(self.states), np.arctan2(cylindrical, z))
        for each, amplitudes, p in zip(self.states, self.amplitudes, angular, strict=True):
            radial = amplitudes.reshape(-1, len(each.energies)) @ each.radial(interpolation)
            terms[:, : len(p)] += radial.reshape(2, len(p), 2, -1) * p[:, None]
        return terms

    def at(self, points: FloatArray) -> ComplexArray:
        """Psi at positions of shape (n, 3)."""
        x, y, z = points.T
        cosine, sine = self.azimuthal_terms(np.hypot(x, y), z)
        angle = np.arange(len(self.states))[:, None, None] * np.arctan2(y, x)
        real, imaginary = np.sum(cosine * np.cos(angle) + sine * np.sin(angle), axis=0)
        return real + 1j * imaginary


def legendre(count: int, theta: FloatArray) -> Iterator[FloatArray]:
    """For each l below `count`, the rows P_lm(theta) for m = 0 to l, such that Y = P exp(i m phi).

    SciPy has them only from 1.15. The recurrence runs upwards in l, in which it is stable.
    """
    cosine, sine = np.cos(theta), np.sin(theta)
    before, last = np.empty((0, len(theta))), np.full((1, len(theta)), 0.5 / math.sqrt(math.pi))
    yield last
    for ell in range(1, count):
        m = np.arange(ell)[:, None]
        rows = np.empty((ell + 1, len(theta)))
        np.multiply(last, cosine, out=rows[:-1])
        rows[:-2] -= np.sqrt(((ell - 1) ** 2 - m[:-1] ** 2) / (4 * (ell - 1) ** 2 - 1)) * before
        rows[:-1] *= np.sqrt((4 * ell**2 - 1) / (ell**2 - m**2))
        rows[-1] = math.sqrt(1 + 0.5 / ell) * sine * last[-1]
        before, last = last, rows
        yield rows
