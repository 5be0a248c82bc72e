"""Rewrite docs/reference from the declarations in the source."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from plantbench.core.settings import Settings
from plantbench.harness.catalogue import REGISTRIES, Setting, description, settings
from plantbench.scenarios.gate import Gate
from plantbench.scenarios.scenario import Scenario

# A setting that so many kinds have alike is described once for its page.
_SHARED = 4
# A kind points to an earlier one for so many words of meaning. Fewer are quicker to read in place.
_WORTH_A_LINK = 20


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


if __name__ == "__main__":
    folder = Path(__file__).parent / "reference"
    folder.mkdir(exist_ok=True)
    for name, text in reference_pages().items():
        (folder / name).write_text(text, encoding="utf-8")
