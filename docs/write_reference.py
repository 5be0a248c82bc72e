"""Rewrite docs/reference from the declarations in the source."""

from pathlib import Path

from plantbench.reports.reference import reference_pages

folder = Path(__file__).parent / "reference"
folder.mkdir(exist_ok=True)
for name, text in reference_pages().items():
    (folder / name).write_text(text, encoding="utf-8")
