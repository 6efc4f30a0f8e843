"""A file's calibration columns, turned into the shapes and the bias m of a `ShearCatalogue`.

A measured shape is e = R (1 + m) g + c. The additive bias c is subtracted from each shape. The
response R and the bias m become one bias, R (1 + m) - 1, by whose mean each ring is divided; a
single galaxy's R is far too noisy to divide by. Round a full ring only the mean of the response
matrix's diagonal counts: R = (R11 + R22) / 2. Metacalibration measures it on sheared images, as
R11 = (e1_1p - e1_1m) / 0.02 (Sheldon & Huff 2017, ApJ 841, 24).

For a distortion, c is a bias of the shear: g = (e / 2 (1 - <e_rms^2>) - c) / (1 + <m>)
(Mandelbaum et al. 2018, PASJ 70, S25, appendix 3).

A file does not say whether its shapes have been corrected already. So whatever is applied is
reported in a warning, unless the caller chose the column.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._boundary import FloatArray, to_number
from ...io._api import FileTable, Selection, snake_case

#: The shear that metacalibration applies each way, in DES and in nearly all other uses.
_STEP = 0.01
_SHEARED = re.compile(r"_[12][pm]$")
_CORRECTED = re.compile(r"corr|calibrated|(^|_)cal(ib)?(_|$)")
_RESPONSE = re.compile(r"(^|_)(r_?(11|22)|resp\w*|sens\w*)(_|$)")
_HSC = re.compile(r"i_?(shape_hsm_regauss|hsmshaperegauss)_e1")
#: A mean m beyond this is no bias of a shear estimator, but holds a response.
_LARGEST_BIAS = 0.15


def survey_conventions(
    table: FileTable, places: Mapping[str, int], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The options that follow from the names of HSC's columns, where the caller gave none."""
    if not table.names or not _HSC.fullmatch(snake_case(table.names[places["e1"]])):
        return {}
    found: dict[str, Any] = {"flip_e2": True}
    if "e_rms" in places or "e_rms" in given:
        found["ellipticity"] = "distortion"
    if assumed := [f"{key}={value!r}" for key, value in found.items() if key not in given]:
        table.warn(
            "these are HSC's shapes, which are distortions with x to the east, so they are read "
            f"with {' and '.join(assumed)}. Pass that to confirm it.",
            column=places["e1"],
        )
    return found


class Calibration:
    """The arguments of `ShearCatalogue`, with a file's response and additive bias applied.

    `places` are the columns that gave the `arguments` so far, and `read` gives a column's numbers.
    """

    def __init__(
        self,
        selection: Selection,
        places: Mapping[str, int],
        arguments: dict[str, Any],
        read: Callable[[str, int], FloatArray],
    ) -> None:
        self.arguments = arguments
        #: The columns that were applied, by key.
        self.columns: dict[str, int] = {}
        self.has_response = False
        self._selection, self._places, self._read = selection, places, read
        self._names = list(map(snake_case, selection.table.names))
        self._shape = self._names[places["e1"]] if self._names else ""
        self._weights = self._each("weights", 1.0)
        if self._weights is not None and self._weights.any():
            self._subtract_additive_bias()
            self._include_response()

    def _each(self, key: str, default: float) -> FloatArray | None:
        """An argument for each galaxy; None if it has another shape, which is refused later."""
        values = to_number(self.arguments.get(key, default), key, domain="finite")
        shape = self.arguments["e1"].shape
        return np.broadcast_to(values, shape) if np.shape(values) in ((), shape) else None

    def _mean(self, values: FloatArray) -> float:
        return float(np.average(values, weights=self._weights))

    def _found(self, *keys: str) -> dict[str, int]:
        """The columns for some keys. Shapes that call themselves corrected get only chosen ones."""
        selection = self._selection
        if _CORRECTED.search(self._shape) and not selection.chosen.keys() & set(keys):
            return {}
        found = {key: selection.column(key) for key in keys}
        return {key: column for key, column in found.items() if column is not None}

    def _apply(self, columns: dict[str, int], what: str, limit: str = "") -> None:
        """Record columns as used, and say so unless the caller chose them."""
        self.columns |= columns
        table, key = self._selection.table, next(iter(columns))
        if not self._selection.chosen.keys() & columns.keys():
            table.warn(
                f"{what} in column {' and '.join(map(table.label, columns.values()))}.{limit} To "
                f"confirm it, pass columns={{{key!r}: {columns[key] + 1}}} (command line: --column "
                f"{key}={columns[key] + 1}); if the shapes are corrected already, give None there."
            )

    def _subtract_additive_bias(self) -> None:
        columns = self._found("c1", "c2")
        if not self._selection.chosen.keys() & columns.keys():
            # Colours and concentrations have such names too, and are then reported as unused.
            table = self._selection.table
            if not all(
                table.is_numeric(i) and self._mean(np.abs(table.numbers(i))) < 0.1
                for i in columns.values()
            ):
                return
        biases = {key: self._read(key, column) for key, column in columns.items()}
        if not any(values.any() for values in biases.values()):
            self.columns |= columns
            return
        scale, spread = 1.0, self._each("e_rms", 0.0)
        if "e_rms" in self.arguments and spread is not None:
            scale = 2 * (1 - self._mean(spread**2))
        for key, values in biases.items():
            self.arguments[f"e{key[1]}"] = self.arguments[f"e{key[1]}"] - scale * values
        self._apply(columns, "the shapes are corrected for the additive bias")

    def _include_response(self) -> None:
        table, bias = self._selection.table, self._each("m", 0.0)
        if bias is None:
            return
        mean = self._mean(bias)
        if "m" in self._places:
            column = self._places["m"]
            text = f"its mean is {mean:.3g}, but a multiplicative bias is near 0. For a response R,"
            text += f" give R - 1, or choose the column with columns={{'R11': {column + 1}}}."
            if self._names and _RESPONSE.search(self._names[column]) and mean > 0:
                raise table.error(text, column=column)
            if mean > _LARGEST_BIAS:
                table.warn(text, column=column)
        # Whoever gives R - 1 as m has applied the response already, and m=None asks for neither.
        chosen = self._selection.chosen
        is_settled = mean < -_LARGEST_BIAS or (
            chosen.get("m", 0) is None and "m" not in self.arguments
        )
        if is_settled and not chosen.keys() & {"R11", "R22"}:
            return
        response = self._stated_response()
        response = self._measured_response() if response is None else response
        if response is not None:
            self.arguments["m"] = response * (1 + bias) - 1
            self.has_response = True

    def _stated_response(self) -> FloatArray | None:
        if not (columns := self._found("R11", "R22")):
            return None
        response = np.mean([self._read(key, column) for key, column in columns.items()], axis=0)
        self._check(response, next(iter(columns.values())))
        self._apply(
            columns,
            f"each ring is divided by its mean shear response, about {self._mean(response):.3g},",
            " The response of the selection is not included; give it as part of m.",
        )
        return response

    def _measured_response(self) -> FloatArray | None:
        """The response from the shapes of sheared images, if the file has all four."""
        if not self._names or "R11" in self._selection.chosen or _SHEARED.search(self._shape):
            return None
        stems = [
            re.sub(r"_(no|un)shear(ed)?$", "", self._names[self._places[k]]) for k in ("e1", "e2")
        ]
        wanted = [f"{stem}_{i}{side}" for i, stem in enumerate(stems, 1) for side in "pm"]
        if not set(wanted) <= set(self._names):
            return None
        columns = [self._names.index(name) for name in wanted]
        if self._selection.ignored.intersection(columns):
            return None
        up1, down1, up2, down2 = (self._read("e1", column) for column in columns)
        response = (up1 - down1 + up2 - down2) / (4 * _STEP)
        self._check(response, columns[0])
        self.columns |= dict(zip(("e1_1p", "e1_1m", "e2_2p", "e2_2m"), columns, strict=True))
        table = self._selection.table
        table.warn(
            f"each ring is divided by its mean shear response, about {self._mean(response):.3g}, "
            f"from the sheared shapes in columns {', '.join(map(table.label, columns))}, for steps "
            f"of {_STEP} each way. The response of the selection is not included; give it as part "
            "of m. To give the whole response yourself, pass m=R - 1 and columns={'R11': None}."
        )
        return response

    def _check(self, response: FloatArray, column: int) -> None:
        if not 0.1 < (mean := self._mean(response)) < 1.5:
            raise self._selection.table.error(
                f"it gives a mean shear response of {mean:.3g}, but that lies between 0.1 and 1.5. "
                "Remove the rows without one, or leave it out with columns={'R11': None}.",
                column=column,
            )
