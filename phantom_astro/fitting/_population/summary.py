"""A population result in words: what it shows, and what it does not."""

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray
from ...io._api import printable
from .._priors.space import FAR_PULL

#: A Bayes factor whose logarithm is above this is strong evidence (Jeffreys 1961).
STRONG = 5.0
#: What each shared parameter would be a measurement of.
MEANINGS = {
    "m22": "a boson mass",
    "m_wdm": "warm dark matter",
    "cross_section": "self-interactions",
}
_AGREEMENT = {
    "agree": "The galaxies agree on",
    "inconclusive": "It is inconclusive whether the galaxies share a value of",
    "disagree": "The galaxies DISAGREE on",
}


def title(result: Any) -> str:
    """A heading that names the model and the sample."""
    return printable(f"{result.model} for {_galaxies(result._used)}")


def as_text(result: Any) -> str:
    """The report of a `PopulationResult`."""
    grid, name = result._grid, result.parameter
    span = f"{len(grid)} values from {grid[0]:.3g} to {_value(result, grid[-1])}"
    lines = [f"{title(result)}, sharing {name}: {span}", f"Prior: {result._record['prior']}"]
    if result._has_result:
        lines += ["", *_findings(result)]
        if result._used.sum() > 1:
            agreement, rest = result.agreement, result.without()
            lines.append(
                f"{_AGREEMENT[agreement['verdict']]} {name}: ln B = "
                f"{agreement['log_bayes_factor']:.1f} for one value over a value each, and p = "
                f"{agreement['p_value']:.2g}"
            )
            share = np.sum([result._shares[result.names.index(n)] for n in result.influential])
            lines += ["", f"Without {listed(result.influential)} ({share:.0%} of the result):"]
            lines += _findings(rest)
        lines += ["", f"Verdict: {_verdict(result)}"]
    lines += [f"Note: {note}" for note in result.notes]
    return "\n".join(textwrap.fill(line, 80, subsequent_indent="  ") for line in lines)


def _findings(result: Any) -> list[str]:
    """The peak, with an interval only if the data bound it and no cold halo beats it."""
    name, curve, rivals = result.parameter, result._curve, result._rivals
    best = f"highest evidence is at {_value(result, result._grid[curve.peak])}"
    rival = max(rivals, key=rivals.__getitem__, default=None)
    if name in MEANINGS and rival and (lag := rivals[rival] - result.combined[curve.peak]) > 0:
        found = f"No interval for {name}: its {best}, where {rival} leads by {lag:.1f} in ln Z"
    elif any(curve.open_ends):
        found = f"No interval for {name}, as it would depend on where the grid ends; the {best}"
    else:
        low, high = curve.interval(0.95)
        basis = "the grid's step" if curve.too_coarse else "95%"
        found = f"Peak: {name} from {low:.3g} to {_value(result, high)} ({basis}); the {best}"
    factors = [f"{value:.1f} over {key}" for key, value in result.log_bayes_factors.items()]
    return [found, f"ln Bayes factor: {listed(factors)}"] if factors else [found]


def _verdict(result: Any) -> str:
    """The model against its best cold rival, since any core may be preferred to NFW."""
    factors, model, name = result.log_bayes_factors, result.model, result.parameter
    meaning = MEANINGS.get(name, f"one {name}")
    advice = " For a limit on the particle, use constrain." * (name in MEANINGS)
    doubts = _doubts(result)
    if not factors:
        but = f" But {listed(doubts)}." if doubts else ""
        return f"No cold halo was compared, so this says nothing for or against the model.{but}"
    cusp, rival = next(iter(factors)), min(factors, key=factors.__getitem__)
    if factors[cusp] < STRONG:
        return f"No detection of {meaning}: the galaxies do not prefer {model} to {cusp}.{advice}"
    if factors[rival] < STRONG:
        better = "better" if factors[rival] < -STRONG else "about as well"
        faults = listed([f"the cored halo {rival} does {better}", *doubts])
        return (
            f"No detection of {meaning}. The galaxies prefer {model} to {cusp}, as any core would "
            f"have it, but {faults}.{advice}"
        )
    if result._used.sum() > 1 and min(result.without().log_bayes_factors.values()) < 0:
        doubts.append("a cold halo leads once the most influential galaxies are left out")
    if doubts:
        return (
            f"Inconclusive, and no detection of {meaning}. The galaxies prefer {model} to "
            f"{listed(list(factors))}, but {listed(doubts)}.{advice}"
        )
    return (
        f"The galaxies agree on {name}, and prefer {model} to {listed(list(factors))}. That holds "
        "for these priors and these errors, and does not rule out cores made by the stars."
    )


def _doubts(result: Any) -> list[str]:
    """Reasons not to take the peak for a measurement, however high it is."""
    name, peak, agreement = result.parameter, result._curve.peak, result.agreement["verdict"]
    reasons = {
        f"the galaxies want different values of {name}": agreement == "disagree",
        f"the galaxies may not share one {name}": agreement == "inconclusive",
        f"{name} is not bounded on both sides": any(result._curve.open_ends),
        "the highest evidence is partly that of another model": _stand_ins(result)[:, peak].any(),
        "the evidences did not pay for impossible haloes": _unpaid(result)[peak] > 1,
    }
    return [reason for reason, holds in reasons.items() if holds]


def failure_note(result: Any) -> str:
    """Which galaxies are left out, and why the first is."""
    failed = result.failed
    name, why = next(iter(failed.items()))
    return printable(
        f"{len(failed)} of {len(result.names)} galaxies failed, and are left out of every combined "
        f"figure: {listed(list(failed))}. For {name}: {why}"
    )


def warnings(result: Any) -> list[str]:
    """Warnings of anything that makes the numbers unfit to quote."""
    found, flags, grid = [], result.diagnostics, result._grid
    if doubtful := flags["unreliable"]:
        found.append(
            f"Some evidences of {listed(doubtful)} cannot be trusted. They are in the sum: "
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
    """The failures, the warnings, and notes on what the priors did."""
    found = [failure_note(result)] if result.failed else []
    found += warnings(result)
    if result.diagnostics["peak_at_edge"] and not _still_rising(result):
        found.append(
            "The highest evidence is at the grid's edge, on a plateau. So interval() depends on "
            "how far the prior reaches."
        )
    if outside := _peaking_outside(result):
        found.append(
            f"The evidence of {listed(outside)} is highest at the grid's edge. So the combined "
            "peak is a compromise, and a wider grid would show more disagreement."
        )
    columns = {
        key: column[result._used, : len(result._grid)] for key, column in result._columns.items()
    }
    where = partial(_where, result)
    if (empty := columns["log_evidence"] == -np.inf).any():
        found.append(f"{where(empty)}, the priors allow no halo, so the evidence is zero.")
    if not result._record.get("paid"):
        found.append(_unpaid_note(result))
    elif (rare := ~empty & (columns["allowed"] < 0.1)).any():
        found.append(
            f"{where(rare)}, under 10% of the prior gives a halo that the model allows. The "
            "evidence pays for the rest."
        )
    if result._has_result and (far := columns["pull"][:, result._curve.peak] > FAR_PULL).any():
        found.append(
            f"At the best value, {_galaxies(far)} can be fitted only with a distance, a "
            f"mass-to-light ratio or the like over {FAR_PULL} widths from its prior. See 'pull' "
            "in galaxies()."
        )
    if result._record.get("loose_core"):
        found.append(
            f"{result._record['compared'][1]} has no concentration-mass relation, and its wider "
            "prior costs it up to 2 in ln Z for each galaxy. cored='corenfw' or 'dc14' has one."
        )
    if result._record["settings"].get("noise") == "independent":
        found.append(
            "The errors are taken as independent, which makes every preference too strong. Compare "
            "with noise='correlated'."
        )
    return found


def _unpaid(result: Any) -> FloatArray:
    """By how much the summed ln Z of an earlier release is too high, at each grid value."""
    if result._record.get("paid"):
        return np.zeros(len(result._grid))
    allowed = result._columns["allowed"][result._used, : len(result._grid)]
    return -np.log(np.where(allowed > 0, allowed, 1.0)).sum(axis=0)


def _unpaid_note(result: Any) -> str:
    start = (
        "This result is from an earlier release, whose evidences did not pay for the share of the "
        "prior in which the model has no halo."
    )
    if (most := _unpaid(result).max()) < 0.05 and not _stand_ins(result).any():
        return f"{start} Here that share is negligible."
    return f"{start} So the summed ln Z is too high, by up to {most:.3g}. Run it again."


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


def _stand_ins(result: Any) -> NDArray[np.bool_]:
    """Where a galaxy's prior had to admit the haloes that it otherwise leaves out."""
    return result._columns["fallback"][result._used, : len(result._grid)] > 0


def _where(result: Any, flags: NDArray[np.bool_]) -> str:
    values = result._grid[flags.any(axis=0)]
    span = f"{values[0]:.3g} to " * (len(values) > 1) + _value(result, values[-1])
    return f"For {_galaxies(flags.any(axis=1))}, at {result.parameter} = {span}"


def _galaxies(flags: np.bool_ | NDArray[np.bool_]) -> str:
    return "1 galaxy" if flags.sum() == 1 else f"{flags.sum()} galaxies"


def _still_rising(result: Any) -> bool:
    curve = result._curve
    inner = 1 if curve.peak == 0 else -2
    return bool(-curve.heights[inner] > 1 + 3 * result.combined_error[curve.peak])


def _value(result: Any, value: float) -> str:
    return f"{value:.3g} {result._unit}".strip()


def listed(names: Sequence[str]) -> str:
    """The first ten, as in a sentence."""
    shown = [printable(name) for name in names[:10]] + ["others"] * (len(names) > 10)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
