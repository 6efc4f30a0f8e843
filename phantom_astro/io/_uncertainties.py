"""Which columns hold the error of a given column, and not that of another.

An error is named after its quantity (e_V, V_err, dV) or not at all (err). One that is named after
another column belongs to that one. A mark such as "+", "lo" or "hi" makes it one side of a pair.
"""

from collections.abc import Sequence
from functools import lru_cache

from ._columns import Columns
from ._headings import simplified

_WORDS = ("err", "error", "errors", "unc", "uncertainty", "+/-")
# Only before a name: Vd is the disc, and v_e the escape velocity.
_PREFIXES = ("e", "d", "delta", "sigma", "sig")
_UPPER = ("+", "plus", "pos", "up", "upper", "hi", "high", "max", "u", "p", "2")
_LOWER = ("-", "minus", "neg", "down", "lower", "lo", "low", "min", "dn", "l", "m", "1")


def error_names(names: Sequence[str]) -> tuple[str, ...]:
    """What files call the error of a quantity that has these names."""
    joined = (text for n in names for word in _WORDS for text in (word + n, n + word))
    prefixed = (word + name for name in names for word in _PREFIXES)
    return (*_WORDS, *joined, *prefixed)


@lru_cache(maxsize=1024)
def _own_names(name: str) -> frozenset[str]:
    return frozenset(error_names([name])) - set(_WORDS)


def _readings(name: str) -> list[tuple[str, int]]:
    """A name as it is, and without each mark of an upper (1) or lower (-1) error."""
    found = [(name, 0)]
    for side, marks in ((1, _UPPER), (-1, _LOWER)):
        for mark in marks:
            stems = [name.removesuffix(mark)]
            # At the front or inside, a letter or a digit is too common to mean anything.
            stems += [name.replace(mark, "", 1)] if len(mark) > 1 or mark in "+-" else []
            found += [(stem, side) for stem in stems if stem != name]
            if name.endswith("e" + mark):  # as in "Vrot_e1"
                found.append((name.removesuffix(mark) + "rr", side))
    return found


class ErrorColumns:
    """The columns that may be the error of column `value`, by their names.

    `names` are those of such errors in general, and `taken` the columns that are not free.
    """

    def __init__(
        self, table: Columns, value: int | None, names: Sequence[str], taken: set[int]
    ) -> None:
        plain = [simplified(h.name.replace("[", "(").partition("(")[0]) for h in table.headings]
        plain = [name or simplified(h.name) for name, h in zip(plain, table.headings, strict=True)]
        general = set(map(simplified, names))
        own = _own_names(plain[value]) if plain and value is not None else frozenset()
        # Beside a velocity, sigma_v may be a dispersion: the reader's list has the last word.
        own -= {name for name in own if name.startswith("sig") and name not in general}
        #: The symmetric (0), upper (1) and lower (-1) errors.
        self.sides: dict[int, list[int]] = {0: [], 1: [], -1: []}
        #: Those of them that are named after `value`.
        self.own: set[int] = set()
        #: Errors that are named after another column, and that column.
        self.foreign: dict[int, int] = {}
        for column, name in enumerate(plain):
            if column in taken or column == value:
                continue
            for stem, side in _readings(name):
                if stem not in own and stem not in general:
                    continue
                owners = [i for i, other in enumerate(plain) if stem in _own_names(other)]
                # "errV" straight after "Vobs" is its error, even if there is a "V" too.
                follows = column - 1 == value and any(
                    plain[column - 1].startswith(plain[i]) for i in owners
                )
                if owners and stem not in own and value is not None and not follows:
                    self.foreign[column] = owners[0]
                else:
                    self.sides[side].append(column)
                    self.own |= {column} if stem in own else set()
                break
        # Journal tables write e_V for the lower error where E_V is the upper.
        both = sorted(self.sides[0], key=table.names.__getitem__)
        if len(both) == 2 and "e" + table.names[both[0]].removeprefix("E") == table.names[both[1]]:
            self.sides = {0: [], 1: [*self.sides[1], both[0]], -1: [*self.sides[-1], both[1]]}

    def keep(self, columns: set[int]) -> None:
        """Forget all others."""
        self.sides = {side: [i for i in x if i in columns] for side, x in self.sides.items()}

    @property
    def all(self) -> list[int]:
        """Every candidate, in the file's order."""
        return sorted(column for found in self.sides.values() for column in found)
