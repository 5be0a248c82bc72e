"""Where the criterion cannot tell the families apart, the model that they most agree with.

The criterion weighs fast changes most, so models with about the same score may still run far
apart. The one among them with a spurious slow pole, or without a real one, stands alone.
"""

from collections.abc import Sequence

import numpy as np

from .challenge import Candidate
from .criterion import is_slow
from .stretch import Stretch

# A score that is higher by this much, as of a variance 10% higher, has 1/e of the say.
_TOLERANCE, _SLOW_SAY = 0.1, 0.3
# A smaller share of an output's spread is no reason to leave the criterion's choice.
_MATERIAL = 0.02


def most_central(leaders: Sequence[Candidate], data: Stretch) -> Candidate:
    """The weighted medoid of the free runs. The candidates come with the lowest score first.

    All were fitted to the same input, so they are compared where it goes on: played backwards.
    """
    part = max(data.parts, key=len)
    longer = part.replace(
        u=np.vstack([part.u, part.u[::-1]]), y=np.vstack([part.y, part.y]), r=None
    )
    spread = np.nanstd(data.record.y, axis=0)
    if len(leaders) < 3 or not (spread > 0).all():
        return leaders[0]
    with np.errstate(all="ignore"):
        runs = np.array([each.model.simulate(longer, len(part))[len(part) :] for each in leaders])
    runs = np.clip(np.nan_to_num(runs / spread, nan=1e100), -1e100, 1e100)
    distances = np.array([np.sqrt(np.mean((runs - run) ** 2, axis=1)).mean(axis=1) for run in runs])
    # A run that is far from all others would swamp the sums in rounding.
    distances = np.minimum(distances, 100)
    scores = np.array([each.score for each in leaders]) / len(spread)
    say = np.exp((scores[0] - scores) / _TOLERANCE)
    say *= [_SLOW_SAY if is_slow(each.model, len(data)) else 1 for each in leaders]
    central = int(np.argmin(distances @ say))
    return leaders[central if distances[0, central] > _MATERIAL else 0]
