"""What speaks against a model, as data."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from .errors import (
    ConvergenceWarning,
    ExcitationWarning,
    ExtrapolationWarning,
    PlantbenchWarning,
    ReviewWarning,
)

Severity: TypeAlias = Literal["note", "doubt", "fault"]
Verdict: TypeAlias = Literal["usable", "doubtful", "none"]

#: By code, the class of a finding's warning where that is not `ReviewWarning`.
CATEGORIES: dict[str, type[PlantbenchWarning]] = {
    "convergence": ConvergenceWarning,
    "limit": ConvergenceWarning,
    "excitation": ExcitationWarning,
    "extrapolation": ExtrapolationWarning,
    "review": ReviewWarning,
    "method": PlantbenchWarning,
}


@dataclass(frozen=True)
class Finding:
    """One thing that a record says against a model. Programs read `code`, never `message`."""

    code: str
    """A stable name, such as ``"drift"``."""
    severity: Severity
    """A note is harmless, a doubt needs your judgement, and with a fault the model is of no use."""
    message: str
    """For people: one clause, with the figures."""
    signal: str | None = None
    """The input or output that it is about, if it is about one."""
    advice: str = ""
    """What to change in the estimator's settings."""
    setting: str | None = None
    """The one whose limit a search has reached."""

    @classmethod
    def of(cls, warning: PlantbenchWarning) -> "Finding":
        """The one that a `warning` stands for; a doubt, for one that was issued by hand.

        Parameters
        ----------
        warning : PlantbenchWarning
            As it was caught.
        """
        code = next(code for code, kind in CATEGORIES.items() if isinstance(warning, kind))
        return warning.finding or cls(code, "doubt", str(warning))

    def __str__(self) -> str:
        return "; ".join(filter(None, [self.message, self.advice]))

    def as_warning(self) -> PlantbenchWarning:
        """The warning that stands for it, which has it as its attribute `finding`."""
        warning = CATEGORIES.get(self.code, ReviewWarning)(str(self))
        warning.finding = self
        return warning


def warn(code: str, message: str, advice: str = "", setting: str | None = None) -> None:
    """Issue a doubt from within a method. `fit` weighs it, and keeps it with the model."""
    doubt = Finding(code, "doubt", message, advice=advice, setting=setting)
    warnings.warn(doubt.as_warning(), stacklevel=3)


def gravest_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Each once, and else in their order."""
    rank = get_args(Severity).index
    return tuple(sorted(dict.fromkeys(findings), key=lambda each: -rank(each.severity)))


def verdict_of(findings: Iterable[Finding]) -> Verdict:
    """``none`` with a fault, ``doubtful`` with a doubt, and else ``usable``."""
    found = {each.severity for each in findings}
    return "none" if "fault" in found else "doubtful" if "doubt" in found else "usable"
