import argparse
import importlib
import os
import warnings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

PARTS = (
    "peers",
    "growth",
    "files",
    "fits",
    "solitons",
    "catalogues",
    "limits",
    "baryons",
    "lensing",
    "likelihoods",
    "dwarfs",
    "counts",
    "galaxies",
    "simulations",
    "haloes",
    "waves",
    "imports",
    "evidence",
    "batches",  # last, because these three confine the process to one core
    "compiled",
    "nuts",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {PARTS}; by default all")
    parser.add_argument("--quick", action="store_true", help="only show that everything runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {PARTS}")

    # Imported only now, so that the thread limits above hold.
    from . import timing

    warnings.simplefilter("ignore")
    print(timing.machine())
    for name in PARTS:
        if name in (arguments.parts or PARTS):
            print()
            importlib.import_module(f".{name}", __package__).report(arguments.quick)


if __name__ == "__main__":
    main()
