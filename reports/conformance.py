"""The result of ``plantbench check``."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from rich.console import Console

from ..harness.conformance.suite import Conformance
from .tables import Table, Tone, printable
from .text import print_verdict

_TONES: dict[str, Tone] = {"passed": "", "failed": "bad", "not applicable": "muted"}


def print_conformance(found: Conformance, console: Console, errors: Console) -> None:
    """The table on `console`, and the tracebacks on `errors`."""
    table = Table(f"{found.estimator} on {found.scenario}", ["check", "result", "detail"])
    for result in found.results:
        table.add(result.check, result.verdict, result.detail, tone=_TONES[result.verdict])
        if result.traceback:
            lines = [f"{result.check}:", *result.traceback.splitlines()[-12:]]
            errors.print("\n".join(map(printable, lines)), soft_wrap=True)
    console.print(table.for_terminal())
    counts = Counter(result.verdict for result in found.results)
    said = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
    if found.results[0].verdict == "not applicable":
        said = "it applies to no record that was tried; name one with --scenario"
    print_verdict(f"{'Passed' if found.passed else 'Failed'}: {said}.", found.passed, console)


def document(found: Conformance) -> dict[str, Any]:
    """What ``--json`` prints."""
    names = {"passed": found.passed, "estimator": found.estimator, "scenario": found.scenario}
    return names | {"checks": [asdict(result) for result in found.results]}
