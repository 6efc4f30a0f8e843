"""What becomes of a tabulated spectrum when the cosmology changes.

A cold table holds for any particle, since the cut-off comes on top of it. For other changes a
Boltzmann code is run again, from the `recipe` that its table keeps; any other table is refused.
"""

from collections.abc import Set

from ..cosmology._api import PARTICLE, VARIABLE, Cosmology
from ..exceptions import InputError
from ._tables import Table, tabulated


def table_for(table: Table, old: Cosmology, new: Cosmology) -> Table:
    """The table that belongs to `new`, given that of `old`."""
    base = new._only(()) if new.shape else new
    changed = set()
    if base._cdm._key != old._cdm._key:
        changed = {name for name in VARIABLE if getattr(base, name) != getattr(old, name)}
    require_variable(table, changed | new._varied)
    if table.depends_on(new._varied):
        return table.made_by(table.recipe)
    if table.recipe is not None and table.depends_on(changed):
        return tabulated(table.recipe.model, table.recipe.options, base)
    return table


def own_cut_off_warnings(table: Table, cosmo: Cosmology) -> list[str]:
    """A warning if a batch varies the particle on a table that cannot follow it."""
    if table.cold or not (names := sorted(cosmo._varied & PARTICLE)):
        return []
    return [f"The spectrum from {table.label} has its own cut-off, whatever {names[0]} is."]


def require_variable(table: Table, parameters: Set[str]) -> None:
    """Refuse to vary parameters of the cosmology that a table cannot follow."""
    has_own_amplitude = table.recipe is not None and table.recipe.options.get("A_s") is not None
    if has_own_amplitude and "sigma8" in parameters:
        raise InputError(
            f"A_s sets the amplitude of {table.label!r}, so varying sigma8 would change nothing. "
            "Drop A_s."
        )
    if table.recipe is None and table.depends_on(parameters):
        names = ", ".join(name for name in sorted(parameters) if table.depends_on({name}))
        raise InputError(
            f"The spectrum from {table.label} holds for one cosmology, so {names} cannot vary. "
            "Use a formula such as 'eh98_full', or 'camb'."
        )
