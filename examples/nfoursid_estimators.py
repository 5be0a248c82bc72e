"""nfoursid's subspace method as an estimator. Needs ``pip install nfoursid``."""

import control
import pandas as pd
from nfoursid.nfoursid import NFourSID

from plantbench.core import EstimationError


class Subspace:
    """PO-MOESP, for any number of channels."""

    def __init__(self, order=2, block_rows=10):
        self.order, self.block_rows = order, block_rows

    def fit(self, record):
        u, y = pd.DataFrame(record.u).add_prefix("u"), pd.DataFrame(record.y).add_prefix("y")
        frame = u.join(y)
        if len(frame) < 2 * self.block_rows * (frame.shape[1] + 1):
            raise EstimationError(f"{len(frame)} samples are too few")
        if (frame.max() == frame.min()).any():
            raise EstimationError("a signal is constant")
        # nfoursid refuses missing samples itself, but fits no offset and is sensitive to units.
        method = NFourSID((frame - frame.mean()) / frame.std(), list(y), list(u), self.block_rows)
        method.subspace_identification()
        found, _ = method.system_identification(rank=self.order)
        columns, rows = u.std().to_numpy(), y.std().to_numpy()[:, None]
        b, c, d = found.b / columns, rows * found.c, rows * found.d / columns
        return control.ss(found.a, b, c, d, record.dt)
