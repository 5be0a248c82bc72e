"""Finished results as terminal tables, HTML, Markdown, JUnit and JSON. Nothing here scores."""

from .identification import write_identification
from .testing import gate_tests

__all__ = ["gate_tests", "write_identification"]
