"""A record as CSV."""

import csv
import io
import math

from ..core.arrays import Array
from ..core.record import Record, numbered
from ..plants.truth import Truth
from .tables import printable


def record_csv(record: Record, truth: Truth | None = None) -> str:
    """time, r, u, y, further channels and any hidden signals, at full precision."""
    signals = {"time": record.time, "r": record.r, "u": record.u, "y": record.y, **record.channels}
    if truth is not None:
        signals |= {f"true_{name}": values for name, values in truth.signals.items()}
    columns: dict[str, Array] = {}
    for stem, values in signals.items():
        if values is not None:
            channels = values.reshape(len(record), -1).T
            columns |= zip(numbered(stem, len(channels)), channels, strict=True)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    # A spreadsheet would take such a name for a formula.
    writer.writerow(
        "'" * name.lstrip().startswith(tuple("=+-@")) + printable(name) for name in columns
    )
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    writer.writerows(["" if math.isnan(value) else value for value in row] for row in rows)
    return text.getvalue()
