"""The result of ``plantbench compare``."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from rich.console import Console

from ..harness.comparison import FAILING, Change, Comparison
from ..harness.results import case_title
from .tables import Table, Tone, number, printable
from .text import print_verdict

_TONES: dict[str, Tone] = {"improved": "good", **dict.fromkeys(FAILING, "bad")}
# In a longer comparison, what is unchanged is only counted.
_ROWS = 30


def _worse_by(change: Change) -> str:
    if not change.n:
        return ""
    return f"{100 * change.effect:+.1f}" + (" points" if change.is_share else "%")


def _result(change: Change) -> str:
    mishaps = {"lost": change.lost, "ruined": change.ruined}
    return ", ".join([change.verdict, *(f"{n} {what}" for what, n in mishaps.items() if n)])


def print_comparison(found: Comparison, console: Console, errors: Console) -> None:
    """The table on `console`, and the notes on `errors`."""
    header = ["estimator", "metric", "baseline", "now", "worse by", "p", "seeds", "result"]
    tables: dict[str, Table] = {}
    for each in found.changes:
        if each.verdict != "unchanged" or len(found.changes) <= _ROWS:
            title = f"{case_title(each.scenario, each.case)}: medians, and means of shares"
            figures = number(each.baseline), number(each.value), _worse_by(each)
            test = number(each.p_value, 2), str(each.n or ""), _result(each)
            table = tables.setdefault(title, Table(title, header))
            table.add(
                each.estimator, each.metric, *figures, *test, tone=_TONES.get(each.verdict, "")
            )
    for table in tables.values():
        console.print(table.without_empty_columns().for_terminal())
    if any(row[1] == "validation_fit" for table in tables.values() for row in table.rows):
        errors.print('For validation_fit, "worse by" is the growth of 100 - FIT.')
    for note in found.notes:
        errors.print(printable(note), soft_wrap=True)
    counts = Counter(change.verdict for change in found.changes)
    said = [f"{count} {verdict}" for verdict, count in counts.items()]
    if not found.passed and not counts.keys() & set(FAILING):
        said.append("no score could be compared")
    opening = "Passed" if found.passed else "Failed"
    print_verdict(f"{opening}: {', '.join(said)}.", found.passed, console)


def document(found: Comparison) -> dict[str, Any]:
    """What ``--json`` prints."""
    return {"passed": found.passed, **asdict(found)}
