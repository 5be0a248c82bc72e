"""The reference pages print once what kinds have alike, and lose nothing by it."""

import re
import runpy
from pathlib import Path

import pytest

from plantbench.harness.catalogue import REGISTRIES, settings

WRITER = Path(__file__).parents[2] / "docs" / "write_reference.py"
reference_pages = runpy.run_path(str(WRITER))["reference_pages"]

ITEM = re.compile(r"^- `([\w.]+)`(?: \((`.*?`|required)\))?: (.*)", re.MULTILINE)


def described(text):
    return {name: (default.strip("`"), meaning) for name, default, meaning in ITEM.findall(text)}


def as_read(page, kind):
    """The settings that a reader finds for a kind, by following the page's own directions."""
    sections = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", page, re.MULTILINE | re.DOTALL))
    shared = sections["shared-settings"] = sections.get("Shared settings", "")
    found = {}
    for lacking, items in re.findall(r"^Every kind(.*) takes:\n\n((?:- .*\n)+)", shared, re.M):
        if f"`{kind}`" not in lacking:
            found |= described(items)
    for target, names in re.findall(r"\]\(#([\w-]+)\): (.*?`)\.", sections[kind]):
        there = described(sections[target])
        found |= {name: there[name] for name in re.findall("`(.*?)`", names)}
    return found | described(sections[kind])


@pytest.mark.parametrize("topic", REGISTRIES)
def test_a_reader_finds_exactly_the_settings_of_each_kind(topic):
    page = reference_pages()[f"{topic}.md"]
    for kind, declared in REGISTRIES[topic].kinds.items():
        expected = {s.name: (s.default, s.meaning.replace("``", "`")) for s in settings(declared)}
        assert as_read(page, kind) == expected, kind


def test_a_setting_of_every_kind_stands_once():
    assert reference_pages()["faults.md"].count("`lasting`") == 1
