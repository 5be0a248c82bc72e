"""Start values from subspace identification."""

import warnings

from ...core.errors import EstimationError, PlantbenchWarning
from ...core.gaps import bridged
from ...core.models.linear import StateSpaceModel
from ...core.record import Record
from ..numerics.runs import Runs
from ..subspace.estimator import Subspace


def subspace_starts(
    runs: Runs, order: int | None, feedthrough: bool, offset: bool, stable: bool = False
) -> list[StateSpaceModel]:
    """The models of two weightings: one that is efficient in open loop, one that bears feedback.

    Both have the same order. They are only starts, so missing outputs may be bridged, and their
    warnings are not the result's.
    """
    records = [Record(runs.u[span], bridged(runs.y[span])) for span in runs.spans]
    common = Subspace(
        feedthrough=feedthrough, offset=offset, stable=stable, shared_offset=True, review=False
    )
    models, failures = [], []
    for weighting in ("predictor", "cva"):
        try:
            with warnings.catch_warnings(action="ignore", category=PlantbenchWarning):
                models.append(common.updated({"order": order, "weighting": weighting}).fit(records))
            order = len(models[-1].a)
        except EstimationError as error:
            failures.append(error)
    if not models:
        raise failures[0]
    return models
