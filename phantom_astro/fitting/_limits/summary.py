"""A limit in words: what is excluded, which part of that holds, and whether anything is found.

A value is excluded at odds of 20 to 1, and the report repeats that under each self-test. The
verdict on a detection is stricter. The highest ln B must be strong against cold dark matter, and
against a cold halo with a free core if one was fitted. It must also hold in every self-test, and
lie inside the grid.
"""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._boundary import FloatArray
from ...io._api import printable
from .._population.summary import MEANINGS, STRONG, listed
from .ranges import excluded_ranges, unresolved_steps
from .self_tests import MANY_OUTLIERS, for_exclusion

#: The odds at which the summary and the figure exclude a value.
ODDS = 20
#: An edge inside a step of the grid that is wider than this factor is worth a note. Beside a
#: preferred value the curve's shape is less sure, and the second factor holds.
_COARSE, _FINE = 3.4, 1.5


def as_text(limit: Any) -> str:
    """The report of a `LimitResult`."""
    name, probes = limit.parameter, limit._record["probes"]
    head = [f"{name} against cold dark matter"]
    head += [f"{probe['name']}: {probe['description']}" for probe in probes]
    lines = [f"Excluded at {ODDS} to 1: {_ranges(limit, limit.combined)}"]
    if len(probes) > 1:
        pairs = zip(limit.names, limit.against_cold, strict=True)
        lines += [f"  by {probe} alone: {_ranges(limit, own)}" for probe, own in pairs]
    if tests := for_exclusion(limit.self_tests, limit.combined):
        lines += [f"  {test}: {_ranges(limit, curve)}" for test, curve in tests.items()]
        holds = [list(map(limit._floats, ends)) for ends in limit.excluded(ODDS, robust=True)]
        lines.append(f"Excluded in every one of these tests: {_in_words(limit, holds)}")
    lines += [*_half_mode_masses(limit), "", f"Verdict: {_verdict(limit)}"]
    lines += [f"Note: {note}" for note in limit.notes]

    def filled(lines: list[str]) -> list[str]:
        return [textwrap.fill(printable(line), 80, subsequent_indent="    ") for line in lines]

    return "\n".join([*filled(head), "", *_table(limit), "", *filled(lines)])


def _table(limit: Any) -> list[str]:
    """Ln B at each value of the grid, and the limit on the soliton's mass if there is one."""
    columns = {f"{limit.parameter} {limit._unit}".strip(): [_rounded(v) for v in limit._grid]}
    several = len(limit.names) > 1
    curves = zip(limit.names, limit.against_cold, strict=True) if several else ()
    for title, curve in [*((f"{name} ", own) for name, own in curves), ("ln B", limit.combined)]:
        columns[printable(title)] = [f"{v:z.1f}" if v > -1e4 else f"{v:.0e}" for v in curve]
    columns["+/-"] = [f"{error:.1f}" for error in limit.combined_error]
    if any(probe.has("shifted") for probe in limit._probes):
        most = limit.soliton_limit(ODDS)
        columns["soliton / relation"] = [f"< {a:.2g}" if a < np.inf else "-" for a in most]
    cells = [[title.strip(), *column] for title, column in columns.items()]
    cells = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return ["  ".join(row) for row in zip(*cells, strict=True)]


def _ranges(limit: Any, curve: FloatArray) -> str:
    return _in_words(limit, excluded_ranges(limit._grid, curve, ODDS))


def _in_words(limit: Any, ranges: Sequence[Sequence[float]]) -> str:
    """Ranges, with a mark on every end that is only the grid's."""

    def end(value: float) -> str:
        own = value in limit._grid[[0, -1]]
        return f"{_rounded(value)} (the grid's end)" if own else _rounded(value, 2)

    spans = [" to ".join(dict.fromkeys(map(end, ends))) for ends in ranges]
    return f"{listed(spans)} {limit._unit}".strip() if spans else "nothing"


def _half_mode_masses(limit: Any) -> list[str]:
    """For each warm probe, its transfer function and the half-mode mass at its limit.

    The data limit the cut-off. Which particle mass that means depends on the transfer function.
    """
    lines = []
    for probe, curve in zip(limit._record["probes"], limit.against_cold, strict=True):
        if (cut := probe["cut_off"]) is None:
            continue
        line = f"{probe['name']} uses the transfer function {cut['transfer']}"
        edges = np.ravel(excluded_ranges(limit._grid, curve, ODDS))
        for edge in edges[(edges > limit._grid[0]) & (edges < limit._grid[-1])][-1:]:
            mass = math.exp(np.interp(np.log(edge), np.log(limit._grid), np.log(cut["half_mode"])))
            line += f". At its limit of {_value(limit, edge)} the half-mode mass is {mass:.1e} Msun"
        lines.append(line + ".")
    return lines


def _verdict(limit: Any) -> str:
    """The verdict. A detection must beat cold haloes and a free core, in every self-test."""
    meaning, peak = MEANINGS[limit.parameter], int(limit.combined.argmax())
    height, where = limit.combined[peak], f"{limit.parameter} = {_value(limit, limit._grid[peak])}"
    cored = [probe.free_core for probe in limit._probes if probe.has("free_core")]
    core = ""
    if cored:
        lead = height - sum(cored)
        does = "worse" if lead >= STRONG else "better" if lead <= -STRONG else "as well"
        core = f" A cold halo with a free core has ln B = {sum(cored):.1f}, and so does {does}."
    if height < STRONG:
        return f"No detection of {meaning}: ln B is at most {height:z.1f}, at {where}.{core}"
    start = f"the data prefer {where} to the cold model, with ln B = {height:.1f}"
    if cored and height - sum(cored) < STRONG:
        return f"No detection of {meaning}: {start}, as any core would have it.{core}"
    failed = [test for test, own in limit.self_tests.items() if own[peak] < STRONG]
    doubts = [f"that does not hold {listed(failed)}"] if failed else []
    # The outlier model caps a galaxy's cost but not its gain, and so can hide dissent.
    if limit.self_tests.get(MANY_OUTLIERS, limit.combined)[peak] > height + 1:
        doubts.append("many galaxies do not share the preference")
    doubts += ["the peak is at the grid's end"] * (peak in (0, len(limit._grid) - 1))
    if doubts:
        but = "; and ".join(doubts)
        return f"Inconclusive, and no detection of {meaning}: {start}, but {but}.{core}"
    tested = ", and in every self-test" * bool(limit.self_tests)
    return (
        f"{start[0].upper()}{start[1:]}{tested}.{core} That holds for these priors and errors, "
        "and whatever else the cold model lacks could do the same."
    )


def failures(limit: Any) -> list[str]:
    """For each probe, which members are left out, and why the first is."""
    found = []
    for probe in limit._record["probes"]:
        if errors := probe["errors"]:
            name, why = next(iter(errors.items()))
            found.append(
                f"{len(errors)} of the galaxies of {probe['name']} failed, and are left out of "
                f"every sum: {listed(list(errors))}. For {name}: {why}"
            )
    return list(map(printable, found))


def warnings(limit: Any) -> list[str]:
    """Warnings of unreliable Bayes factors that could change the sum."""
    found = []
    for probe in limit._probes:
        # Far below the outliers' floor an error changes nothing.
        matters = probe.columns["log_factor"] + 3 * probe.columns["error"] > probe.each - 1
        doubtful = (matters & (probe.columns["reliable"] == 0)).any(axis=1)
        if names := [n for n, flag in zip(probe.record["members"], doubtful, strict=True) if flag]:
            found.append(
                f"Some Bayes factors of {listed(names)} cannot be trusted. They are in the sum: "
                "compare with another seed."
            )
    return found


def notes(limit: Any) -> list[str]:
    """Notes on where the grid is too coarse or too short, and each probe's own notes."""
    found, grid = [], limit._grid
    for step in unresolved_steps(grid, limit.combined, ODDS, _FINE):
        preferred = limit.combined[step : step + 2].max() > STRONG
        if not preferred and grid[step + 1] <= _COARSE * grid[step]:
            continue
        found.append(
            f"An edge is interpolated between {grid[step]:.3g} and {_value(limit, grid[step + 1])}."
            " Add values there; with a folder, the others are reused."
        )
    cold_end = 0 if limit.parameter == "cross_section" else -1
    if limit.combined[cold_end] < -math.log(ODDS):
        found.append(
            f"The coldest value of the grid, {_value(limit, grid[cold_end])}, is still excluded, "
            "so the limit lies beyond it. Extend the grid."
        )
    for probe in limit._probes:
        record, count = probe.record, len(probe.each)
        if record["outliers"] and count * math.log(record["outliers"]) > -math.log(ODDS):
            found.append(
                f"{record['name']} cannot exclude anything alone, since no galaxy may cost more "
                f"than {-math.log(record['outliers']):.2g} in ln B. Add galaxies, or pass "
                "outliers=0."
            )
        found += [f"{record['name']}: {note}" for note in record["notes"]]
    return list(map(printable, found))


def _value(limit: Any, value: float) -> str:
    return f"{_rounded(value)} {limit._unit}".strip()


def _rounded(value: float, digits: int = 3) -> str:
    """The value to these significant digits, without an exponent up to a million."""
    return f"{float(f'{value:.{digits}g}'):g}"
