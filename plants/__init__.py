"""Emulated plants, with their controllers, test signals and faults."""

from .truth import Truth

__all__ = ["Truth"]
