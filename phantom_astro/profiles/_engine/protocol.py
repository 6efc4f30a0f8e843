"""What the integrals and searches need of a profile.

`Kernels` has all of this, and documents it. It imports those modules, so they cannot import it.
"""

from collections.abc import Callable
from typing import Protocol, Self

from ..._boundary import FloatArray, Floats


class Sphere(Protocol):
    """A spherical density on floats in kpc and Msun, with the radii at which it changes."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the parameters broadcast to."""

    @property
    def _mesh(self) -> FloatArray: ...

    @property
    def _scales(self) -> tuple[Floats, ...]: ...

    @property
    def _kinks(self) -> tuple[Floats, ...]: ...

    def _density(self, r: Floats) -> Floats: ...

    def _mass(self, r: Floats) -> Floats: ...

    def _map(self, pick: Callable[[Floats], Floats]) -> Self: ...
