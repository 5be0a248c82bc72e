"""One study for each paper: its printed numbers beside ours."""

from .study import Study

__all__ = ["Study"]
