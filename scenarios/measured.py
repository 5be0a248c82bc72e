"""A measured record as a plant."""

import io
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field

from ..core.arrays import Array
from ..core.errors import InputError, SettingError, unknown
from ..core.record import Record
from ..core.settings import ONE_OR_MORE, Count, Positive
from ..plants.base import Plant
from .text import read_text

Column: TypeAlias = str | Count
Columns: TypeAlias = Annotated[tuple[Column, ...], ONE_OR_MORE]


class Measured(Plant):
    """A record from a CSV file with a header row. It has no truth, so only its FIT is scored."""

    kind = "measured"

    file: str
    """The path, relative to the scenario file."""
    inputs: Columns
    """Column names, or numbers from 1."""
    outputs: Columns
    """Column names, or numbers from 1."""
    time: Column | None = None
    """A column of evenly spaced seconds."""
    dt: Positive | None = None
    """The sampling period in seconds; from `time` if left out, or else 1."""
    validation: Annotated[float, Field(ge=0, lt=1)] = 0.5
    """The share held out at the end; 0 for none."""

    @cached_property
    def record(self) -> Record:
        """The whole file."""
        import pandas as pd

        try:
            text = io.StringIO(read_text(Path(self.file)))
            frame = pd.read_csv(text, skipinitialspace=True)
        except (InputError, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
            raise SettingError("file", str(error).strip()) from None
        u = [_column(frame, "inputs", column) for column in self.inputs]
        y = [_column(frame, "outputs", column) for column in self.outputs]
        for place, chosen in (("inputs", u), ("outputs", y)):
            if not chosen:
                raise SettingError(place, "needs at least one column")
        return Record(
            np.column_stack([values for _, values in u]),
            np.column_stack([values for _, values in y]),
            self._period(frame),
            input_names=[name for name, _ in u],
            output_names=[name for name, _ in y],
        )

    @property
    def fitted_samples(self) -> int:
        """The length of the part that estimators see."""
        return len(self.record) - round(len(self.record) * self.validation)

    def _period(self, frame: Any) -> float:
        if self.time is None:
            return self.dt or 1.0
        steps = np.diff(_column(frame, "time", self.time)[1])
        period = self.dt or float(np.mean(steps))
        uneven = np.flatnonzero(~(np.abs(steps - period) < 0.25 * period))
        if uneven.size:
            found = f"line {uneven[0] + 3} comes {steps[uneven[0]]:g} s after the one before"
            raise SettingError("time", f"{found}; expected steps of {period:g} s")
        return period


def _column(frame: Any, place: str, column: str | int) -> tuple[str, Array]:
    import pandas as pd

    names = [str(name).strip() for name in frame.columns]
    if isinstance(column, int) and column > len(names):
        raise SettingError(place, f"there is no column {column}; the file has {len(names)}")
    if isinstance(column, str) and column not in names:
        raise SettingError(place, unknown(column, names, "column"))
    index = column - 1 if isinstance(column, int) else names.index(column)
    cells = frame.iloc[:, index]
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    wrong = np.flatnonzero(~np.isfinite(values) & cells.notna().to_numpy())
    if wrong.size:
        found = f'line {wrong[0] + 2} holds "{cells.iloc[wrong[0]]}"'
        raise SettingError(place, f'column "{names[index]}": {found}, which is not a number')
    return names[index], values
