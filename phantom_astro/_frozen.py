"""The base of the package's immutable objects, and support for old pickles.

An object that cannot change may cache its tables, be a dictionary key, and be sent to another
process. To "change" one, build another. A pickle names the module of each class in it, so when a
class moves, the two ``keep_*`` functions leave the former name in `sys.modules`.
"""

import importlib
import sys
from typing import Any, Self

import numpy as np


class Frozen:
    """An object whose attributes are set once, in ``__init__``, through `_set`.

    What `_set` stored decides equality and the hash, and is all that is pickled.
    `functools.cached_property` works, and stays out of all three.
    """

    _state_names: tuple[str, ...] = ()

    def _set(self, **attributes: object) -> None:
        self.__dict__.update(attributes)
        self.__dict__["_state_names"] = tuple(dict.fromkeys((*self._state_names, *attributes)))

    def _replaced(self, **state: object) -> Self:
        """A copy with other values of these attributes."""
        new = object.__new__(type(self))
        new._set(**self.__getstate__() | state)
        return new

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(
            f"{type(self).__name__} is frozen: build a new one instead of setting {name!r}."
        )

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is frozen: {name!r} cannot be deleted.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self._state_names}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        # Pickles of earlier releases call warnings "remarks".
        self._set(**{name.replace("remark", "warning"): value for name, value in state.items()})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Frozen) or type(other) is not type(self):
            return NotImplemented
        return self is other or hashable(self.__getstate__()) == hashable(other.__getstate__())

    def __hash__(self) -> int:
        return hash((type(self), hashable(self.__getstate__())))


def hashable(value: object) -> object:
    """A stand-in for arrays, Quantities and containers of them that compares by value."""
    if isinstance(value, np.ndarray):
        return value.shape, np.asarray(value).tobytes(), getattr(value, "unit", None)
    if isinstance(value, dict):
        return frozenset((key, hashable(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(hashable(item) for item in value)
    return value


def keep_pickles_loading(package: str, former_modules: str, now: str = "") -> None:
    """Let pickles that name these modules, now gone, find their classes.

    They are looked up in the package itself, or in its module `now`.
    """
    for name in former_modules.split():
        sys.modules[f"{package}.{name}"] = sys.modules[f"{package}.{now}" if now else package]


def keep_moved_pickles_loading(package: str, folders: dict[str, str]) -> None:
    """Let pickles that name ``package.module`` find it in the folder that it has moved to.

    ``folders`` lists the modules of each folder. A renamed one is written ``former:present``.
    """
    for folder, modules in folders.items():
        for module in modules.split():
            former, _, present = module.partition(":")
            moved = importlib.import_module(f"{package}.{folder}.{present or former}")
            sys.modules[f"{package}.{former}"] = moved
