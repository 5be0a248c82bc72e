"""A run as ``report.html``."""

import json
from collections.abc import Iterator, Sequence

from ..harness.results import CaseResult, Run
from . import scoreboard
from .page import Block, Code, Folded, Heading, Section, page, versions_line
from .plots import pictures
from .sweeps import sweep_pictures

# A picture takes a few tenths of a second, so a long sweep is drawn at its ends and its middle.
_DRAWN_CASES = 3
# A longer table opens on a click.
_OPEN_ROWS = 12


def html(run: Run) -> str:
    explanation = (
        "Estimators share their seeds. Two are tied where the 95% interval of their median paired "
        "difference holds zero, and a failed trial counts as the worst result."
    )
    if run.trials["seed"].nunique() == 1:
        explanation = "Each score comes from a single record, so a small difference may be chance."
    sections = [Section("Ranking", [*map(scoreboard.ranking, run.cases), explanation])]
    gates, notes = scoreboard.gates(run), scoreboard.notes(run)
    checks: list[Block] = [gates, notes]
    if len(notes.rows) > _OPEN_ROWS:
        checks[1] = Folded(f"{notes.title} ({len(notes.rows)} messages)", [notes])
    if gates.rows or notes.rows:
        sections.append(Section("Checks", checks))
    for scenario in run.manifest["scenarios"]:
        cases = [case for case in run.cases if case.scenario is scenario]
        settings = Folded("Settings", [Code(json.dumps(scenario, indent=2, ensure_ascii=False))])
        content = [scenario["description"], *sweep_pictures(cases), *_cases(run, cases), settings]
        sections.append(Section(scenario["name"], content))
    versions = versions_line(run.manifest["versions"])
    footer = f"{run.manifest['created']} · first seed {run.manifest['first_seed']} · {versions}"
    return page("plantbench run", scoreboard.verdict(run), run.passed, sections, footer)


def _cases(run: Run, cases: Sequence[CaseResult]) -> Iterator[Block]:
    drawn = {round(step * (len(cases) - 1) / (_DRAWN_CASES - 1)) for step in range(_DRAWN_CASES)}
    for index, case in enumerate(cases):
        if case.values:
            yield Heading(scoreboard.title(case))
        yield scoreboard.scores(case)
        if index in drawn:
            yield from pictures(case, run.exhibits[case.scenario["name"]].get(case.key))
        parameters = scoreboard.parameters(case)
        yield (
            Folded("Parameters", [parameters]) if len(parameters.rows) > _OPEN_ROWS else parameters
        )
        for name, group in case.groups.items():
            if trace := next((text for text in group.rows["traceback"] if text), None):
                yield Folded(f"The first traceback of {name}", [Code(trace)])
