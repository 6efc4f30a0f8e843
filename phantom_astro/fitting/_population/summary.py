"""A population result in words: what it shows, and what it does not."""

import math
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...io._api import printable
from .._priors.space import FAR_PULL

#: A Bayes factor whose logarithm is above this is strong evidence (Jeffreys 1961).
STRONG = 5.0
#: What each shared parameter would be a measurement of.
_MEANINGS = {"m22": "a boson mass", "cross_section": "self-interactions"}


def title(result: Any) -> str:
    """The model and the sample."""
    return printable(f"{result.model} for {_galaxies(result._used)}")


def as_text(result: Any) -> str:
    """The report."""
    grid, name = result._grid, result.parameter
    span = f"{len(grid)} values from {grid[0]:.3g} to {_value(result, grid[-1])}"
    lines = [f"{title(result)}, sharing {name}: {span}", f"Prior: {result._record['prior']}"]
    if result._has_result:
        lines += ["", *_findings(result)]
        if result._used.sum() > 1:
            agreement, rest = result.agreement, result.without()
            lines.append(
                f"The galaxies {'agree' if agreement['agree'] else 'DISAGREE'} on {name}: ln B = "
                f"{agreement['log_bayes_factor']:.1f} for one value over a value each, and p = "
                f"{agreement['p_value']:.2g}"
            )
            share = np.sum([result._shares[result.names.index(n)] for n in result.influential])
            lines += ["", f"Without {_listed(result.influential)} ({share:.0%} of the result):"]
            lines += _findings(rest)
        lines += ["", f"Verdict: {_verdict(result)}"]
    lines += [f"Note: {note}" for note in result.notes]
    return "\n".join(textwrap.fill(line, 80, subsequent_indent="  ") for line in lines)


def _findings(result: Any) -> list[str]:
    name, (low, high) = result.parameter, result._curve.interval(0.95)
    best = f"the highest evidence is at {_value(result, result._grid[result._curve.peak])}"
    if math.isinf(low) and math.isinf(high):
        found = f"No limit on {name} within the grid; {best}"
    elif math.isinf(low) or math.isinf(high):
        sign, limit = ("<", high) if math.isinf(low) else (">", low)
        found = f"Limit: {name} {sign} {_value(result, limit)} (95%); {best}"
    else:
        basis = "the grid's step" if result._curve.too_coarse else "95%"
        found = f"Peak: {name} from {low:.3g} to {_value(result, high)} ({basis}); {best}"
    factors = [f"{value:.1f} over {key}" for key, value in result.log_bayes_factors.items()]
    return [found, f"ln Bayes factor: {', and '.join(factors)}"]


def _verdict(result: Any) -> str:
    """A preference over NFW alone says "core", so a detection needs more than that."""
    factors, model, name = result.log_bayes_factors, result.model, result.parameter
    cusp, cored = result._record["compared"]
    meaning = _MEANINGS.get(name, f"one {name}")
    faults = []
    if factors[cored] < STRONG:
        better = "better" if factors[cored] < -STRONG else "about as well"
        faults.append(f"the cored halo {cored} does {better}")
    if not result.agreement["agree"]:
        faults.append(f"the galaxies want different values of {name}")
    if any(result._curve.open_ends):
        faults.append(f"{name} is not bounded on both sides")
    if _stand_ins(result)[:, result._curve.peak].any():
        faults.append("the highest evidence is partly that of another model")
    if factors[cusp] < STRONG:
        caveat = (
            "" if result.agreement["agree"] else " As the galaxies disagree, distrust any limit."
        )
        return f"No detection of {meaning}: the galaxies do not prefer {model} to {cusp}.{caveat}"
    if faults:
        return (
            f"No detection of {meaning}. The galaxies prefer {model} to {cusp}, as any core would "
            f"have it, but {_listed(faults)}."
        )
    return (
        f"The galaxies agree on {name}, and prefer {model} to both {cusp} and {cored}. That holds "
        "for these priors and these errors, and does not rule out cores made by the stars."
    )


def failure_note(result: Any) -> str:
    """Which galaxies are left out, and why the first is."""
    failed = result.failed
    name, why = next(iter(failed.items()))
    return printable(
        f"{len(failed)} of {len(result.names)} galaxies failed, and are left out of every combined "
        f"figure: {_listed(list(failed))}. For {name}: {why}"
    )


def problems(result: Any) -> list[str]:
    """What makes the numbers unfit to quote."""
    found, flags, grid = [], result.diagnostics, result._grid
    if doubtful := flags["unreliable"]:
        found.append(
            f"Some evidences of {_listed(doubtful)} cannot be trusted. They are in the sum: "
            "compare with without(), or with another seed."
        )
    if (fallback := _stand_ins(result)).any():
        found.append(
            f"{_where(result, fallback)}, the evidence is that of another model, and cannot be "
            f"compared with the rest of the curve. {' '.join(result._record['remarks'])}"
        )
    if flags["peak_at_edge"] and _still_rising(result):
        found.append(
            f"The evidence still rises at the grid's edge, {result.parameter} = "
            f"{_value(result, grid[result._curve.peak])}. Extend the grid."
        )
    if flags["too_coarse"]:
        low, high = grid[result._curve.peak + np.array([-1, 1])]
        found.append(
            f"The grid is too coarse for the peak. Add values between {low:.3g} and "
            f"{_value(result, high)}; with a folder, the others are reused."
        )
    return found


def notes(result: Any) -> list[str]:
    """The failures and the problems, and what the priors did."""
    found = [failure_note(result)] if result.failed else []
    found += problems(result)
    if result.diagnostics["peak_at_edge"] and not _still_rising(result):
        found.append(
            "The highest evidence is at the grid's edge, on a plateau. So a limit depends on how "
            "far the prior reaches."
        )
    if outside := _peaking_outside(result):
        found.append(
            f"The evidence of {_listed(outside)} is highest at the grid's edge. So the combined "
            "peak is a compromise, and a wider grid would show more disagreement."
        )
    columns = {key: column[result._used, :-2] for key, column in result._columns.items()}
    where = partial(_where, result)
    if (empty := columns["log_evidence"] == -np.inf).any():
        found.append(f"{where(empty)}, the priors allow no halo, so the evidence is zero.")
    if (rare := ~empty & (columns["allowed"] < 0.1)).any():
        found.append(
            f"{where(rare)}, under 10% of the prior gives a halo that the model allows. The "
            "evidence is that of the rare haloes that are left, and does not pay for their rarity."
        )
    if result._has_result and (far := columns["pull"][:, result._curve.peak] > FAR_PULL).any():
        found.append(
            f"At the best value, {_galaxies(far)} can be fitted only with a distance, a "
            f"mass-to-light ratio or the like over {FAR_PULL} widths from its prior. See 'pull' "
            "in galaxies()."
        )
    if result._record.get("loose_core"):
        found.append(
            f"{result._record['compared'][-1]} has no concentration-mass relation, and its wider "
            "prior costs it up to 2 in ln Z for each galaxy. cored='corenfw' or 'dc14' has one."
        )
    if result._record["settings"].get("noise") == "independent":
        found.append(
            "The errors are taken as independent, which makes every preference too strong. Compare "
            "with noise='correlated'."
        )
    return found


def _peaking_outside(result: Any) -> list[str]:
    """The influential galaxies that much prefer an end of the grid to the combined peak."""
    if not result._has_result or result.diagnostics["peak_at_edge"]:
        return []
    rows = {name: result.log_evidence[result.names.index(name)] for name in result.influential}
    return [
        name
        for name, row in rows.items()
        if row.argmax() in (0, len(row) - 1) and row.max() - row[result._curve.peak] > STRONG
    ]


def _stand_ins(result: Any) -> Any:
    """Where a galaxy's prior had to admit the haloes that it otherwise leaves out."""
    return result._columns["fallback"][result._used, :-2] > 0


def _where(result: Any, flags: Any) -> str:
    values = result._grid[flags.any(axis=0)]
    span = f"{values[0]:.3g} to " * (len(values) > 1) + _value(result, values[-1])
    return f"For {_galaxies(flags.any(axis=1))}, at {result.parameter} = {span}"


def _galaxies(flags: Any) -> str:
    return "1 galaxy" if flags.sum() == 1 else f"{flags.sum()} galaxies"


def _still_rising(result: Any) -> bool:
    curve = result._curve
    inner = 1 if curve.peak == 0 else -2
    return bool(-curve.heights[inner] > 1 + 3 * result.combined_error[curve.peak])


def _value(result: Any, value: float) -> str:
    return f"{value:.3g} {result._unit}".strip()


def _listed(names: Sequence[str]) -> str:
    shown = [printable(name) for name in names[:10]] + ["others"] * (len(names) > 10)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
