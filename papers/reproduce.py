"""Running the papers' studies."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..core.errors import InputError, ReviewWarning, unknown
from ..harness.runner import Progress, worker_count
from ..harness.trial import Status, TrialResult
from ..harness.workers.packing import Packer
from ..harness.workers.pool import Pool
from ..harness.workers.protocol import Finished, Job
from .study import STUDIES, Cell, Figure, Item, Part, Study


@dataclass(frozen=True)
class Result:
    """One printed table, example or claim."""

    item: Item
    cells: tuple[Cell, ...]
    figures: tuple[Figure, ...]


@dataclass(frozen=True)
class Reproduction:
    """What one paper's study found."""

    paper: str
    citation: str
    cells: tuple[Cell, ...]
    figures: tuple[Figure, ...]
    items: Sequence[Item] = ()

    @property
    def results(self) -> list[Result]:
        """In the paper's order. A table that no item describes stands by itself."""
        members: dict[Item, list[Cell]] = {item: [] for item in self.items}
        for cell in self.cells:
            fitting = [item for item in self.items if cell.table.startswith(item.title)]
            item = max(fitting, key=lambda each: len(each.title), default=Item(cell.table, ""))
            members.setdefault(item, []).append(cell)
        return [
            Result(
                item,
                tuple(cells),
                tuple(f for f in self.figures if f.title.startswith((item.title, *item.figures))),
            )
            for item, cells in members.items()
            if cells
        ]

    @property
    def surprises(self) -> list[Cell]:
        """The cells whose verdict is not the documented one."""
        return [cell for cell in self.cells if cell.verdict is not cell.documented]


def chosen_studies(papers: Sequence[str]) -> list[type[Study]]:
    """The studies of the named papers, or of all."""
    for paper in papers:
        if paper not in STUDIES.kinds and paper != "all":
            raise InputError(unknown(paper, STUDIES.kinds, "paper"))
    names = STUDIES.kinds if not papers or "all" in papers else dict.fromkeys(papers)
    return [STUDIES.kinds[name] for name in names]


def reproduce(
    studies: Sequence[type[Study]],
    jobs: int | None = None,
    progress: Callable[[Progress], None] = lambda _: None,
) -> list[Reproduction]:
    """Compute every cell and figure."""
    parts = [part for study in studies for part in study.parts]
    found = _run_parts(parts, worker_count(jobs), progress)
    results = []
    for study in studies:
        items = [item for part in study.parts for item in found[part]]
        cells = tuple(item for item in items if isinstance(item, Cell))
        figures = tuple(item for item in items if isinstance(item, Figure))
        results.append(Reproduction(study.kind, study.citation, cells, figures, study.items))
    return results


@dataclass(frozen=True)
class _Work:
    """A part as the `Work` of a worker."""

    part: Part
    timeout: float = math.inf
    memory_limit: float | None = None

    def prepare(self, seed: int, memo: dict[Any, Any]) -> None:
        """A part simulates for itself."""

    def perform(self, prepared: None, position: int, clock: Callable[[], float]) -> TrialResult:
        # The papers fit wrong models on purpose.
        with warnings.catch_warnings(action="ignore", category=ReviewWarning):
            return TrialResult(Status.OK, exhibit={"items": list(self.part())})


def _run_parts(
    parts: Sequence[Part], jobs: int, progress: Callable[[Progress], None]
) -> dict[Part, list[Cell | Figure]]:
    found, packer = {}, Packer()
    progress(Progress(0, len(parts)))
    with Pool(jobs) as pool:
        orders = (Job(index, 0, (0,)) for index in range(len(parts)))
        for news in pool.run(orders, lambda index: packer.parcel(_Work(parts[index]))):
            if isinstance(news, Finished):
                part, result = parts[news.case], news.result
                if result.exhibit is None:
                    raise RuntimeError(f"{part!r} failed: {result.message}\n{result.traceback}")
                found[part] = result.exhibit["items"]
                progress(Progress(len(found), len(parts)))
    return found
