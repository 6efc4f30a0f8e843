"""A fit's result in words, for a terminal and for a notebook."""

import html
import math
import textwrap
from collections.abc import Mapping

from .record import FitRecord

_HEADINGS = ("parameter", "best", "median", "68% interval", "unit", "prior")
_WIDTH = 80


def as_text(fit: FitRecord, truth: Mapping[str, float] | None = None) -> str:
    """The report as aligned plain text; `truth` adds a column, in each parameter's unit."""
    rows = [_HEADINGS, *_rows(fit)]
    if truth:
        true = {"parameter": "true"} | {name: f"{value:.4g}" for name, value in truth.items()}
        rows = [(row[0], true.get(row[0], ""), *row[1:]) for row in rows]
    table = _aligned(rows)
    if max(map(len, table)) > _WIDTH:
        # The numbers stay side by side, and the priors follow them.
        priors = [
            f"  {row[0]}: {row[-1]}" for row in rows[1:] if row[-1] not in ("derived", "fixed")
        ]
        short = [(*row[:-3], "fixed" if row[-1] == "fixed" else row[-3], row[-2]) for row in rows]
        table = [*_aligned(short), "", "Priors; the other quantities are derived or fixed:"]
        table += map(_wrapped, priors)
    status = [line if len(line) <= _WIDTH else line.replace("; ", "\n") for line in _status(fit)]
    notes = [_wrapped(f"Note: {note}") for note in fit.notes]
    return "\n".join([fit._title, *status, "", *table, *([""] if notes else []), *notes])


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows = [rows[0], tuple("-" * width for width in widths), *rows[1:]]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="    " if text[0] == " " else "  ")


def as_html(fit: FitRecord) -> str:
    """The report as an HTML fragment."""

    def cells(tag: str, row: tuple[str, ...]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_escape(cell)}</{tag}>" for cell in row) + "</tr>"

    body = "".join(cells("td", row) for row in _rows(fit))
    return (
        f"<div><p><b>{_escape(fit._title)}</b><br>{'<br>'.join(map(_escape, _status(fit)))}</p>"
        f"<table><thead>{cells('th', _HEADINGS)}</thead><tbody>{body}</tbody></table>"
        + "".join(f"<p>Note: {_escape(note)}</p>" for note in fit.notes)
        + "</div>"
    )


def _escape(text: str) -> str:
    # Notebooks typeset whatever lies between two dollar signs in one element.
    return html.escape(text).replace("$", "<span>$</span>")


def _status(fit: FitRecord) -> list[str]:
    chain, record = fit.diagnostics, fit._record
    sizes = [] if record["n_points"] is None else [f"{record['n_points']} points"]
    sizes.append(f"{len(record['free'])} free parameters")
    scores = [f"AIC = {fit.aic:.1f}"] + [f"BIC = {fit.bic:.1f}"] * (len(sizes) > 1)
    if fit._errors_fitted:
        # It would be near the number of points for any model.
        scores.insert(0, "errors fitted, so chi2 tests nothing")
    elif record["chi2"] is not None:
        reduced = f" (reduced {fit.reduced_chi2:.2f})" if fit._freedom > 0 else ""
        scores.insert(0, f"chi2 = {fit.chi2:.2f}{reduced}")
    lengths = chain["steps"] / max(chain["tau"].values())
    lines = [
        f"{', '.join(sizes)}; {', '.join(scores)}",
        f"{'Converged' if fit.converged else 'NOT CONVERGED'}: {math.floor(lengths)} "
        f"autocorrelation times, {chain['effective_samples']} effective samples, seed {fit.seed}",
    ]
    if fit.log_evidence is not None:
        doubt = "" if chain["evidence_reliable"] else " (NOT RELIABLE)"
        doubt += "" if record["evidence_paid"] else " (TOO HIGH; see the notes)"
        error = math.ceil(100 * min(record["log_evidence_error"], 99)) / 100
        lines.append(f"ln evidence = {fit.log_evidence:.2f} +/- {error:.2f}{doubt}")
    return lines


def _rows(fit: FitRecord) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for row in fit.summary():
        # Enough digits to resolve the interval, however narrow it is.
        width = float(row["q84"]) - float(row["q16"])
        ratio = abs(float(row["median"])) / width if 0 < width < math.inf else 1.0
        digits = int(min(9, 3 + math.log10(max(ratio, 1.0))))
        best, median, low, high = (
            f"{row[name]:#.{digits}g}".removesuffix(".")
            for name in ("best", "median", "q16", "q84")
        )
        rows.append((row["parameter"], best, median, f"{low} to {high}", row["unit"], row["prior"]))
    for name, entry in fit._record["settings"]["parameters"].items():
        if "fixed" in entry:
            rows.append((name, f"{entry['fixed']:.6g}", "", "", entry["unit"], "fixed"))
    return rows
