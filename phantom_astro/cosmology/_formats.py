"""Those of astropy's formats that need every parameter to be a number, as ours are not."""

import contextlib
import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from astropy.cosmology import FLRW
from astropy.io.registry import IORegistryError
from astropy.table import QTable

_SYMBOLS = {
    "sigma8": r"$\sigma_8$",
    "ns": "$n_s$",
    "m22": "$m_{22}$",
    "m_wdm": r"$m_\mathrm{WDM}$",
    "f_wdm": r"$f_\mathrm{WDM}$",
    "f_fdm": r"$f_\mathrm{FDM}$",
    "growth_model": "growth",
}


def register_formats(cls: type) -> None:
    """Put our own steps around astropy's readers and writers, for `cls` alone."""
    files, objects = FLRW.write.registry, FLRW.to_format.registry
    # Otherwise astropy rebuilds a docstring's table of formats for each entry.
    with files.delay_doc_updates(cls), objects.delay_doc_updates(cls):
        for name, ours in {
            "ascii.latex": _write_latex,
            "ascii.html": _write,
            "ascii.mrt": _write,
        }.items():
            with contextlib.suppress(IORegistryError):  # MRT is newer than our oldest astropy
                files.register_writer(name, cls, partial(ours, files.get_writer(name, FLRW)))
        name = "astropy.model"
        objects.register_writer(name, cls, partial(_to_model, objects.get_writer(name, FLRW)))
        objects.register_reader(name, cls, _from_model)


def _showing(cosmo: FLRW, *hidden: str) -> FLRW:
    """A copy whose `parameters` lack those that are None, and the `hidden` ones."""
    shown = copy.copy(cosmo)
    unset = [name for name, value in cosmo.parameters.items() if value is None]
    shown.__dict__["_hidden"] = (*unset, *hidden)
    return shown


def _write(write: Callable[..., None], cosmo: FLRW, *args: Any, **options: Any) -> None:
    write(_showing(cosmo), *args, **options)


def _write_latex(write: Callable[..., None], cosmo: FLRW, *args: Any, **options: Any) -> None:
    class Renaming(options.pop("cls", QTable)):  # type: ignore[misc]
        """astropy has no symbols for our parameters, and LaTeX refuses their underscores."""

        def rename_columns(self, names: Any, new_names: Any) -> None:
            super().rename_columns(names, [_SYMBOLS.get(name, name) for name in new_names])

    _write(write, cosmo, *args, cls=Renaming, **options)


def _to_model(convert: Callable[..., Any], cosmo: FLRW, *args: Any, method: str) -> Any:
    """A model like astropy's that passes its parameters by name, and keeps the growth solver."""
    plain = convert(_showing(cosmo, "growth_model"), *args, method=method)

    def cosmology(model: Any) -> FLRW:
        found = {name: getattr(model, name) for name in model.param_names}
        values = {name: x.value if x.unit is None else x.quantity for name, x in found.items()}
        return type(cosmo)(
            growth_model=cosmo.growth_model, name=model.name, meta=model.meta, **values
        )

    def evaluate(model: Any, *values: Any) -> Any:
        given = zip(model.param_names, values[model.n_inputs :], strict=False)
        single = {k: np.reshape(x, np.shape(getattr(model, k).value)) for k, x in given}
        return getattr(cosmology(model).clone(**single), method)(*values[: model.n_inputs])

    evaluate.__annotations__ = {}  # astropy would read them as units
    members: dict[str, Any] = {"cosmology": property(cosmology), "evaluate": evaluate}
    members["standard_broadcasting"] = False  # the three m_nu do not pair with redshifts
    values = {name: cosmo.parameters[name] for name in plain.param_names}
    return type(type(plain).__name__, (type(plain),), members)(
        **values, name=plain.name, meta=plain.meta
    )


def _from_model(model: Any, **options: Any) -> FLRW:
    return model.cosmology
