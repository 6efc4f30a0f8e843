"""What the commands print and write."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from ..io._api import as_path, prepare_folder, printable, refuse_existing, whole_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..fitting import FitResult

FIT_ENDINGS = (".fits", ".png", "_corner.png")
NOTHING_WRITTEN = "\nNothing was written. Add --out DIR to keep the result and its plots."


def print_rows(rows: Sequence[Sequence[str]], indent: str = "") -> None:
    """Print rows of text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(indent + printable("  ".join(map(str.ljust, row, widths))).rstrip())


def claim(paths: Iterable[Path], overwrite: bool) -> None:
    """Check, before any work is done, that these files may be written."""
    for path in () if overwrite else paths:
        refuse_existing(path, "add --overwrite")


def out_files(arguments: Namespace, stem: str, endings: Sequence[str] = FIT_ENDINGS) -> list[Path]:
    """The files to write in --out, which is made if need be; none without that option."""
    if arguments.out is None:
        return []
    folder = as_path(arguments.out, "--out")
    if folder.is_file():
        raise NotADirectoryError(f"--out must be a folder, but {folder} is a file.")
    paths = [folder / (stem + ending) for ending in endings]
    claim(paths, arguments.overwrite)
    prepare_folder(folder)
    return paths


def write_fit(fit: "FitResult", paths: Sequence[Path], overwrite: bool) -> None:
    """Store a result and its two plots at the paths from `out_files`."""
    if paths:
        stored, plot, corner = paths
        fit.write(stored, overwrite=overwrite)
        save_figure(lambda: fit.plot()[0], plot, overwrite)
        save_figure(lambda: fit.corner().flat[0], corner, overwrite)
    report_files(paths)


def save_figure(draw: Callable[[], "Axes"], path: Path, overwrite: bool) -> None:
    """Write the figure of the axes that `draw` returns."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")  # files need no display
    figure = cast("Figure", draw().figure)
    try:
        with whole_file(path, overwrite=overwrite) as partial:
            figure.savefig(partial, format="png", dpi=130)
    finally:
        plt.close(figure)


def report_files(paths: Iterable[Path]) -> None:
    """Say what was written."""
    for path in paths:
        print(printable(f"Wrote {path}"))


def print_columns(used: Mapping[str, object]) -> None:
    """Say which column of the user's file was taken for which quantity."""
    if used:
        print(printable("Columns: " + ", ".join(f"{key} = {name}" for key, name in used.items())))
