"""What the commands that fit galaxies share: the model's options, and the workers."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

from ..exceptions import InputError, _require, _warn
from ..fitting._api import sparc_cosmology
from ..halo._api import option_defaults, parametrisation_of, profile_class
from ._values import cosmology, fixed_parameters, refuse, value


def model_options(arguments: Namespace, models: Sequence[str | None]) -> dict[str, Any]:
    """The keywords of `RotationCurveFitter` that were given, for these haloes."""
    cosmo = cosmology(arguments, sparc_cosmology())
    options = {
        "cosmo": cosmo,
        "priors": arguments.priors,
        "parameters": fixed_parameters(arguments),
    }
    fuzzy = ("junction", "core_halo", "core_scatter", "soliton_in_baryons")
    for name in ("concentration", "noise", "contraction", *fuzzy):
        if getattr(arguments, name) is not None:
            options[name] = getattr(arguments, name)
    if not options.get("junction", "crossing").isalpha():
        options["junction"] = value(options["junction"], "--junction")
    # The particle's mass reaches a halo only through its soliton or its concentration.
    kinds = [profile_class(model, cosmo) for model in models]
    if arguments.m_wdm is not None and "concentration" not in options:
        cold = [key for key, cls in kinds if not parametrisation_of(key, cls).relation]
        if arguments.priors.lower() == "flat" or cold or "concentration" in options["parameters"]:
            raise InputError(
                "--m-wdm has no effect on this fit: it acts only through the prior on the "
                "concentration. Use --priors lcdm with an NFW-like halo, or leave it out."
            )
        options["concentration"] = "schneider12"
    has_soliton = any("junction" in option_defaults(*kind) for kind in kinds)
    if arguments.m22 is not None and "concentration" not in options and not has_soliton:
        _warn(
            "--m22 has no effect on this halo. Use --halo soliton_nfw or --concentration laroche22."
        )
    return options


@contextlib.contextmanager
def workers(arguments: Namespace) -> Iterator[dict[str, Any]]:
    """The keyword that says where many fits run."""
    if arguments.scheduler is None:
        yield {"jobs": arguments.jobs}
        return
    refuse(arguments, ["jobs"], "has no use with --scheduler, whose cluster has the workers")
    with _require("distributed", "dask").Client(arguments.scheduler) as client:
        yield {"executor": client}
