"""What a study of a paper yields: cells with verdicts, and the data of its figures."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.registry import Registry
from ..core.settings import Settings

# A method that is not efficient may scatter this many times as much as theory's best.
_INEFFICIENCY = 2.0


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    CORRECTED = "corrected"
    """Agrees under a named reading that is not the printed one."""
    TYPICAL = "typical"
    """A printed single run lies within our Monte-Carlo spread."""
    EMULATED = "emulated"
    """The paper's data or example are not to be had; ours come from an emulator."""
    DIFFERS = "differs"


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One printed number or claim beside ours. Make it with one of the functions below."""

    table: str
    cell: str
    printed: float | str | None
    value: float
    tolerance: float | None
    verdict: Verdict
    """As computed in this run."""
    documented: Verdict
    """As the paper's docs page states it."""
    note: str = ""
    by_construction: bool = False
    """Whether it could not have come out otherwise."""
    corrected: float | None = None
    """The mended print, with which `value` was compared."""
    kind: Literal["number", "claim"] = "number"
    expected: float | None = None
    """The emulator's right answer, with which `value` was compared."""
    hindsight: str = ""
    """What was chosen with our result in view, which makes the agreement weaker evidence."""

    @property
    def checked(self) -> bool:
        """Whether a wrong value would change the verdict. One that differs would still differ."""
        judged = self.kind == "claim" or self.tolerance is not None
        return judged and self.documented is not Verdict.DIFFERS

    def in_hindsight(self, choice: str, instead: Verdict = Verdict.CORRECTED) -> "Cell":
        """With a reading that a search found, or a limit that was set afterwards."""
        verdict, documented = (
            instead if each is Verdict.REPRODUCED else each
            for each in (self.verdict, self.documented)
        )
        return replace(self, hindsight=choice, verdict=verdict, documented=documented)


def compared(
    table: str,
    cell: str,
    printed: float,
    value: float,
    tolerance: float,
    documented: Verdict = Verdict.REPRODUCED,
    note: str = "",
    *,
    corrected: float | None = None,
    by_construction: bool = False,
) -> Cell:
    """A number within an absolute tolerance of the print, or of its `corrected` reading.

    Where the misprint is in an input, `value` comes from the mended input and `documented` is
    CORRECTED.
    """
    agrees = abs(value - (printed if corrected is None else corrected)) <= tolerance < np.inf
    found = claim(table, cell, printed, value, agrees, documented, note, by_construction)
    verdict = Verdict.CORRECTED if agrees and corrected is not None else found.verdict
    return replace(
        found, kind="number", verdict=verdict, tolerance=float(tolerance), corrected=corrected
    )


def typical(
    table: str,
    cell: str,
    printed: float,
    runs: ArrayLike,
    documented: Verdict = Verdict.TYPICAL,
    note: str = "",
    *,
    theory: float,
) -> Cell:
    """A printed single run, within three standard deviations of the mean of our `runs`.

    Wild estimates would make anything typical, so the deviation is capped by that of `theory`.
    """
    values = np.asarray(runs, dtype=float)
    tolerance = 3 * min(_INEFFICIENCY * theory, float(values.std(ddof=1)))
    return compared(table, cell, printed, float(values.mean()), tolerance, documented, note)


def emulated(
    table: str,
    cell: str,
    printed: float | str | None,
    value: float,
    note: str,
    by_construction: bool = False,
    *,
    right: tuple[float, float] | None = None,
) -> Cell:
    """A figure from private data, beside the emulator's. Nothing is claimed of their distance.

    `right` is the emulator's own right answer and its tolerance; without, the cell is unchecked.
    """
    expected, tolerance = (None, None) if right is None else map(float, right)
    agrees = np.isfinite(value) if right is None else abs(value - right[0]) <= right[1]
    found = observed(table, cell, printed, value, bool(agrees), note, by_construction)
    return replace(found, kind="number", tolerance=tolerance, expected=expected)


def observed(
    table: str,
    cell: str,
    printed: float | str | None,
    value: float,
    holds: bool,
    note: str,
    by_construction: bool = False,
) -> Cell:
    """A `claim` that holds on our emulator, since the paper's data are not to be had."""
    return claim(table, cell, printed, value, holds, Verdict.EMULATED, note, by_construction)


def claim(
    table: str,
    cell: str,
    printed: float | str | None,
    value: float,
    holds: bool,
    documented: Verdict = Verdict.REPRODUCED,
    note: str = "",
    by_construction: bool = False,
) -> Cell:
    """A statement in words, such as "< 1", with the figure that decides whether it holds."""
    agreed = Verdict.REPRODUCED if documented is Verdict.DIFFERS else documented
    verdict = agreed if holds else Verdict.DIFFERS
    return Cell(
        table=table,
        cell=cell,
        printed=printed,
        value=float(value),
        tolerance=None,
        verdict=verdict,
        documented=documented,
        note=note,
        by_construction=by_construction,
        kind="claim",
    )


@dataclass(frozen=True)
class Series:
    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "points", "crosses", "steps", "stems"] = "line"


@dataclass(frozen=True)
class Panel:
    xlabel: str
    ylabel: str
    series: Sequence[Series]
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    y_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Figure:
    """One of the paper's figures, from our data."""

    title: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 1


Part = Callable[[], Iterable[Cell | Figure]]


@dataclass(frozen=True)
class Item:
    """A printed table, example or claim: the cells whose `table` begins with its title."""

    title: str
    finding: str
    """What reproduces, what does not, and why."""
    layout: str = ""
    """A pattern for the cells' names, whose groups ``row`` and ``column`` place them as printed.

    A group ``more`` continues the column's name.
    """
    figures: Sequence[str] = ()
    """How the titles of the figures that belong beside it begin, where not with its own."""


class Study(Settings):
    """A paper. `kind` is its name on the command line."""

    citation: ClassVar[str]
    """Authors and title."""
    parts: ClassVar[Sequence[Part]]
    """Module-level functions that are independent of each other, so workers can share them."""
    items: ClassVar[Sequence[Item]] = ()
    """In the paper's order."""


STUDIES: Registry[Study] = Registry("paper", Study, __package__)
