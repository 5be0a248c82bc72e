"""From a column of cells to numbers, with NaN for whatever marks a missing sample."""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import SettingError
from .cells import ANY_NUMBER, MISSING, PLAIN_NUMBER, SWITCH, UNIT, tidy
from .notes import Notes, counted
from .options import ReadOptions
from .sheet import Sheet, as_text, place_of

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(3, 11) for part in range(5)]
_CODES = [*_NINES, 888.8, 8888, 888.88, 999.25, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1]
_SENTINELS = np.array([*_CODES, *(-code for code in _CODES), -88.8, -99, -99.9, -99.99, -127])
_A_NUMBER = "a number; mend it, or pass it as --missing"


def matching(text: Any, pattern: str) -> Array:
    return np.array(text.str.fullmatch(f"(?:{pattern})"), dtype=bool)


def among(text: Any, listed: Iterable[str | float]) -> Array:
    """The cells that are one of some words or numbers."""
    words = [tidy(item) if isinstance(item, str) else repr(item) for item in listed]
    numbers = [float(word) for word in words if re.fullmatch(PLAIN_NUMBER, word)]
    found: Array = text.isin(words).to_numpy(bool)
    return found | np.isin(_plain(text), numbers) if numbers else found


class Numbers:
    """Reads the columns of one sheet, whose other columns may show the decimal mark."""

    def __init__(self, sheet: Sheet, options: ReadOptions, notes: Notes) -> None:
        self.sheet, self.options, self.notes = sheet, options, notes

    def signal(self, cells: Any, name: str) -> Array:
        """A measured signal."""
        values = self.parse(cells, name)
        listed = [tidy(str(item)).replace(",", ".") for item in self.options.missing]
        values[np.isin(values, [float(x) for x in listed if re.fullmatch(PLAIN_NUMBER, x)])] = (
            np.nan
        )
        if self.options.sentinels and (codes := _sentinels(values)).any():
            shown = ", ".join(f"{code:g}" for code in np.unique(values[codes])[:4])
            self.notes.warn(
                f'"{name}": took {counted(int(codes.sum()), "cell")} with the sentinel {shown} as '
                "missing; --no-sentinels keeps them."
            )
            values[codes] = np.nan
        return values

    def parse(self, cells: Any, name: str, wanted: str = _A_NUMBER) -> Array:
        if cells.dtype.kind in "biuf":
            values: Array = cells.to_numpy(float, na_value=np.nan, copy=True)
        elif cells.dtype.kind in "mMc":
            raise SettingError("", f'"{name}" holds {cells.dtype} values, not real numbers')
        else:
            values = self._from_text(as_text(cells), name, wanted)
        values[np.isinf(values)] = np.nan
        return values

    def _from_text(self, text: Any, name: str, wanted: str) -> Array:
        text = text.mask(matching(text, MISSING) | among(text, self.options.missing), "")
        filled = (text != "").to_numpy(bool)
        if filled.any() and text[filled].isin(list(SWITCH)).all():
            self.notes.add(f'"{name}": read on, true, open and yes as 1, and their opposites as 0.')
            return np.array(text.map(SWITCH), dtype=float)
        text = self._without_unit(text, name)
        values = _plain(self._with_points(text, name))
        unread = filled & np.isnan(values)
        if unread.any():
            # A word is a status. Anything with a digit may be a number that was meant to count.
            meant = text.str.contains("[0-9]").to_numpy(bool) | text.isin(list(SWITCH)).to_numpy(
                bool
            )
            wrong = unread if unread.sum() == filled.sum() else unread & meant
            at = int(np.argmax(wrong if wrong.any() else unread))
            found = f'{place_of(text, at)} holds "{text.iloc[at]:.40}"'
            if wrong.any():
                raise SettingError("", f'column "{name}": {found}, which is not {wanted}')
            count = counted(int(unread.sum()), "cell")
            self.notes.warn(f'"{name}": took {count} of text as missing ({found}).')
        return values

    def _without_unit(self, text: Any, name: str) -> Any:
        """Strip a unit that stands beside the numbers, if it is the same for all."""
        united = matching(text, f"{ANY_NUMBER} ?{UNIT}") & ~matching(text, ANY_NUMBER)
        if united.sum() <= matching(text, ANY_NUMBER).sum():
            return text
        units = text[united].str.replace(f"^{ANY_NUMBER} ?", "", regex=True).unique()
        if len(units) > 1:
            raise SettingError("", f'column "{name}" mixes the units {units[0]} and {units[1]}')
        self.notes.add(f'"{name}": dropped the unit "{units[0]}" beside the numbers.')
        return text.str.removesuffix(units[0]).str.strip()

    def _with_points(self, text: Any, name: str) -> Any:
        """Numbers with a decimal point and nothing between the thousands."""
        numeric = matching(text, ANY_NUMBER)
        bare = text[numeric].str.replace("[ '’]", "", regex=True).str.replace("d", "e")
        mark = self.options.decimal or self._decimal_mark(bare, name)
        other = "," if mark == "." else "."
        grouped = bare.str.contains(other, regex=False).to_numpy(bool)
        wrong = grouped & ~matching(bare, rf"{_thousands(other)}(?:[{mark}][0-9]*)?")
        if wrong.any():
            at = int(np.argmax(wrong))
            found = f'{place_of(bare, at)} holds "{bare.iloc[at]}"'
            raise SettingError("", f'column "{name}": {found}, but the decimal mark is "{mark}"')
        if grouped.any():
            self.notes.add(f'"{name}": read "{other}" as parting the thousands.')
        if mark == ",":
            self.notes.add("The decimal mark is a comma.")
        text = text.copy()
        text[numeric] = bare.str.replace(other, "", regex=False).str.replace(",", ".").array
        return text

    @cached_property
    def _sheet_marks(self) -> set[str]:
        """The decimal marks that the first rows of any column show."""
        import pandas as pd

        columns = [
            cells for _, cells in self.sheet.head.items() if cells.dtype.kind not in "biufmM"
        ]
        text = as_text(pd.Series(pd.concat(columns, ignore_index=True).unique()))
        return set(_marks_shown(text[matching(text, ANY_NUMBER)]))

    def _decimal_mark(self, numbers: Any, name: str) -> str:
        if shown := _marks_shown(numbers):
            return max(shown, key=shown.__getitem__)
        doubtful = numbers[numbers.str.contains("[.,]").to_numpy(bool)]
        if doubtful.empty:
            return "."
        marks, cell = set(self._sheet_marks), doubtful.iloc[0]
        own = "," if "," in cell else "."
        # Whole numbers below 1000 among the likes of 1,234 suggest thousands; without them a mark
        # that differs from the other columns' could be either.
        if marks == {own} or (own == "." and "," not in marks):
            return own
        if len(marks) == 1 and len(doubtful) < len(numbers):
            return marks.pop()
        raise SettingError(
            "",
            f'column "{name}": in "{cell}" ({place_of(doubtful, 0)}) the "{own}" may mark decimals '
            'or thousands; pass --decimal "," or --decimal "."',
        )


def _thousands(mark: str) -> str:
    return rf"[-+]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+"


def _marks_shown(numbers: Any) -> dict[str, int]:
    """For each mark, how many numbers can only be read with it as the decimal one."""
    counts = {}
    for mark, other in (".,", ",."):
        last = matching(numbers, rf"[^{mark}]*[{mark}][^.,]*") & ~matching(
            numbers, _thousands(mark)
        )
        millions = matching(numbers, rf"{_thousands(other)}[{other}][0-9]{{3}}")
        counts[mark] = int((last | millions).sum())
    return {mark: count for mark, count in counts.items() if count}


def _plain(text: Any) -> Array:
    values, plain = np.full(len(text), np.nan), matching(text, PLAIN_NUMBER)
    values[plain] = text[plain].to_numpy(object).astype(float)
    return values


def _sentinels(values: Array) -> Array:
    """The usual codes for "no value", where they lie far outside the other values."""
    huge = np.abs(values) >= 1e20
    levels = np.unique(values[np.abs(values) < 1e20])
    coded = np.isin(levels.astype(np.float32), _SENTINELS.astype(np.float32))
    codes, rest = levels[coded], levels[~coded]
    if rest.size:
        far = np.maximum(rest[0] - codes, codes - rest[-1]) > 0.5 * (rest[-1] - rest[0])
        # A test signal of two or three levels may well step to 999.
        codes = codes[far & ((rest.size > 2) | (codes < -900) | (codes > 9000))]
    found: Array = np.isin(values, codes) | (huge & (rest.size == 0 or abs(rest).max() < 1e15))
    return found
