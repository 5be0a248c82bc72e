"""The catalogue as ``plantbench list`` shows it, and as the reference pages of the docs."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ..core.errors import InputError, unknown
from ..core.settings import Settings
from ..harness.catalogue import REGISTRIES, description, settings
from ..reading.text import read_text
from ..scenarios.gate import Gate
from ..scenarios.loading import ALL, bundled
from ..scenarios.scenario import Scenario
from .tables import Table

_TOPICS = ("suites", *REGISTRIES)
# The tables of a scenario file that have no kind.
_TABLES: dict[str, type[Settings]] = {"scenario": Scenario, "gates": Gate}
# A setting that so many kinds have alike is described once for its page.
_SHARED = 4


def listing(topic: str | None, brief: bool = False) -> dict[str, list[dict[str, Any]]]:
    """The entries of all topics, of one topic such as "plants", or of one kind such as "armax".

    `brief` leaves the settings out of all but a single kind, which saves reading the source.
    """
    if topic is None:
        return {name: list(_entries(name, brief)) for name in _TOPICS}
    if topic in _TABLES:
        return {"scenario file": [_entry(topic, _TABLES[topic])]}
    for name in (topic, f"{topic}s"):
        if name in _TOPICS:
            return {name: list(_entries(name, brief))}
    everything = listing(None)
    found = {
        name: [e for e in entries if e["kind"] == topic] for name, entries in everything.items()
    }
    if not any(found.values()):
        kinds = [entry["kind"] for entries in everything.values() for entry in entries]
        hint = unknown(topic, [*_TOPICS, *_TABLES, *kinds])
        raise InputError(f"list: {hint if 'did you' in hint else unknown(topic, _TOPICS)}")
    return {name: entries for name, entries in found.items() if entries}


def _entry(kind: str, declared: type[Settings], brief: bool = False) -> dict[str, Any]:
    keys = [] if brief else [vars(setting) for setting in settings(declared)]
    return {"kind": kind, "description": description(declared), "settings": keys}


def _entries(topic: str, brief: bool) -> Iterator[dict[str, Any]]:
    if topic != "suites":
        for kind, declared in REGISTRIES[topic].kinds.items():
            yield _entry(kind, declared, brief)
        for kind, point in sorted(REGISTRIES[topic].plugins.installed.items()):
            yield {"kind": kind, "description": f"Installed: {point.value}", "settings": []}
        return
    for name, files in bundled().items():
        said = [f"{f.stem}: {tomllib.loads(read_text(f)).get('description', '')}" for f in files]
        text = "\n\n".join([", ".join(file.stem for file in files), *said])
        yield {"kind": name, "description": text, "settings": []}
    survey = "every scenario above, with every estimator that applies, on 3 seeds and without gates"
    yield {"kind": ALL, "description": survey, "settings": []}


def listing_blocks(topic: str | None) -> Iterator[Table | str]:
    """An overview of several kinds, or all about a single one."""
    for name, entries in listing(topic, brief=topic is None).items():
        if len(entries) == 1 and entries[0]["kind"] == topic:
            # The source's line breaks would fray in a narrower terminal.
            text = re.sub(r"(?<=\S)\n(?=\S)", " ", entries[0]["description"]).replace("``", "`")
            if name == "suites":  # without the overview's list of names
                text = text.partition("\n\n")[2] or text
            yield f"{topic} ({name})\n\n{text}\n"
            table = Table("", ["setting", "default", "meaning"])
            for setting in entries[0]["settings"]:
                table.add(*(cell.replace("``", "`") for cell in setting.values()))
        else:
            header = ["suite", "scenarios"] if name == "suites" else ["kind", "what it is"]
            table = Table(name, header)
            for entry in entries:
                table.add(entry["kind"], entry["description"].partition("\n\n")[0])
                if entry["settings"]:
                    keys = dict.fromkeys(s["name"].partition(".")[0] for s in entry["settings"])
                    table.add("", f"settings: {', '.join(keys)}", tone="muted")
        if table.rows:
            yield table.without_empty_columns()
    if topic is None:
        yield "For the settings of one: plantbench list armax"


def reference_pages() -> dict[str, str]:
    """The Markdown of ``docs/reference`` by file name."""
    topics: dict[str, dict[str, type[Settings]]] = {
        "scenario": {"top level": Scenario, "gates": Gate}
    }
    topics |= {name: registry.kinds for name, registry in REGISTRIES.items()}
    return {f"{topic}.md": _page(topic, kinds) for topic, kinds in topics.items()}


def _page(topic: str, kinds: Mapping[str, type[Settings]]) -> str:
    rows = {
        kind: {
            each.name: f"| `{each.name}` | {each.default} | {each.meaning.replace('|', '&#124;')} |"
            for each in settings(declared)
        }
        for kind, declared in kinds.items()
    }
    counts = Counter(pair for own in rows.values() for pair in own.items())
    shared: dict[str, str] = {}
    for (name, row), count in counts.most_common():
        if count >= _SHARED:
            shared.setdefault(name, row)
    parts = [f"# {topic.capitalize()}", "<!-- Written by docs/write_reference.py. -->"]
    if shared:
        parts += ["## Shared settings", _table(shared.values())]
    for kind, own in rows.items():
        parts += [f"## {kind}", description(kinds[kind])]
        common = [name for name, row in own.items() if shared.get(name) == row]
        if rest := [row for name, row in own.items() if name not in common]:
            parts.append(_table(rest))
        if common:
            parts.append(f"[Shared](#shared-settings): `{'`, `'.join(common)}`.")
    return "\n\n".join(parts).replace("``", "`") + "\n"


def _table(rows: Iterable[str]) -> str:
    return "\n".join(["| setting | default | meaning |", "| --- | --- | --- |", *rows])
