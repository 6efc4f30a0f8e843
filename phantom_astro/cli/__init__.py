"""The ``phantom-astro`` command, a thin shell over the package.

Each command turns its options into the arguments of a public function or class, calls that, and
prints the result. No physics is here. Read in this order:

- `_parser.py`: every command and option, and the function that runs each command.
- `_main.py`: `main`, which turns errors and warnings into single lines and an exit status.
- `_values.py`: from an option's text, such as "3 Mpc", to a number or a Quantity.
- `_output.py`: printing, and writing files without overwriting any by accident.
- One module for each command: `_halo.py`, `_models.py`, `_fit.py`, `_fit_dispersion.py`,
  `_fit_profile.py`, `_fit_shear.py`, `_population.py` and `_constrain.py`. `_galaxies.py` has what
  the commands that fit galaxies share.

``phantom-astro fit curve.csv --out results`` goes from `main` through `build_parser` to `_fit.fit`,
which reads the curve, checks that it may write its files, runs a `RotationCurveFitter` and stores
the result. A command's module is imported only when it runs, which keeps ``--help`` quick.
"""

from ._main import main

__all__ = ["main"]
