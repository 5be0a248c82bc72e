"""The catalogue as ``plantbench list`` shows it, and as the reference pages of the docs."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ..core.errors import InputError, unknown
from ..core.settings import Settings
from ..harness.catalogue import REGISTRIES, Setting, description, settings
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
# A kind points to an earlier one for so many words of meaning. Fewer are quicker to read in place.
_WORTH_A_LINK = 20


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
    """Each kind with its own settings. What several have alike stands once, where it can."""
    taken = {kind: settings(declared) for kind, declared in kinds.items()}
    counts = Counter(each for own in taken.values() for each in own)
    usual = [each for each, count in counts.items() if count >= _SHARED and 2 * count > len(kinds)]
    shared = {each.name: each for each in usual}
    for each, count in counts.most_common():
        if count >= _SHARED:
            shared.setdefault(each.name, each)
    parts = [
        f"# {topic.capitalize()}",
        "<!-- Written by docs/write_reference.py. -->",
        "A setting's default stands in brackets.",
    ]
    if shared:
        parts += ["## Shared settings", *_shared_section(usual, shared.values(), taken)]
    listed: dict[str, list[Setting]] = {}
    for kind, own in taken.items():
        rest = [each for each in own if each not in shared.values()]
        further = []
        if named := [each for each in own if each not in rest and each not in usual]:
            further.append(f"[Shared](#shared-settings): {_names(named)}.")
        if sibling := _sibling(rest, listed):
            alike = [each for each in rest if each in listed[sibling]]
            further.append(f"As for [{sibling}](#{sibling}): {_names(alike)}.")
            rest = [each for each in rest if each not in alike]
        listed[kind] = rest
        parts += [f"## {kind}", description(kinds[kind]), "\n".join(map(_item, rest))]
        parts.append(" ".join(further))
    return "\n\n".join(filter(None, parts)).replace("``", "`") + "\n"


def _shared_section(
    usual: list[Setting], shared: Iterable[Setting], taken: Mapping[str, list[Setting]]
) -> Iterator[str]:
    """The usual settings with the kinds that lack them, and then those that a kind names."""
    by_lack: dict[tuple[str, ...], list[Setting]] = {}
    for each in usual:
        lacking = (kind for kind, own in taken.items() if all(s.name != each.name for s in own))
        by_lack.setdefault(tuple(lacking), []).append(each)
    for without, group in sorted(by_lack.items(), key=lambda pair: len(pair[0])):
        yield f"Every kind but `{'`, `'.join(without)}` takes:" if without else "Every kind takes:"
        yield "\n".join(map(_item, group))
    if others := [each for each in shared if each not in usual]:
        yield "A kind takes these where its entry names them:"
        yield "\n".join(map(_item, others))
    names = {each.name for each in usual}
    if any(each.name in names and each not in usual for own in taken.values() for each in own):
        yield "Where a kind describes a setting itself, its own description holds."


def _sibling(own: list[Setting], listed: Mapping[str, list[Setting]]) -> str | None:
    """The earlier kind whose entry describes the most of these settings, if that is enough."""
    words = {
        kind: sum(len(each.meaning.split()) for each in own if each in theirs)
        for kind, theirs in listed.items()
    }
    enough = [kind for kind in words if words[kind] >= _WORTH_A_LINK]
    return max(enough, key=words.__getitem__, default=None)


def _item(setting: Setting) -> str:
    # In a code span, a list of lists cannot pass for a link.
    default = f" (`{setting.default}`)" if setting.default else ""
    return f"- `{setting.name}`{default.replace('`required`', 'required')}: {setting.meaning}"


def _names(named: Iterable[Setting]) -> str:
    return ", ".join(f"`{each.name}`" for each in named)
