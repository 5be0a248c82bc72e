"""What the harness and a worker process say to each other, as pickles on a pipe."""

from dataclasses import dataclass
from enum import Enum, auto


@dataclass(frozen=True)
class Job:
    """Some estimators on one seed. `case` and `estimators` are positions in the plan."""

    case: int
    seed: int
    estimators: tuple[int, ...]


@dataclass(frozen=True)
class Parcel:
    """A pickled `PlannedCase`, with what must be importable before it is opened."""

    search_path: list[str]
    user_files: list[str]
    content: bytes


class Note(Enum):
    """A worker sends (note, content)."""

    START = auto()
    """The simulation or a trial begins, with a full timeout."""
    PAUSE = auto()
    """An import or a compilation stops the clock."""
    RESUME = auto()
    COMPILING = auto()
    """A kernel was not in the cache."""
    EXHIBIT = auto()
    RESULT = auto()
    """Of the oldest open trial. The next one begins."""
