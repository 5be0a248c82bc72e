"""How poles and zeros move when a model's coefficients are uncertain."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.maths.block_forms import balanced_rank
from ..core.models.linear import LinearModel


@dataclass(frozen=True, eq=False)
class PoleZeroStudy:
    """Poles and zeros in the z-plane, and the shares of the draws that keep a property."""

    poles: Array
    zeros: Array
    """The transmission zeros."""
    drawn_poles: Array
    """Shape (draws, order)."""
    drawn_zeros: Array
    """Of all draws, one after the other."""
    stable: float
    controllable: float
    observable: float


def pole_zero_study(
    model: LinearModel, uncertainty: float = 0.1, draws: int = 200, seed: int = 0
) -> PoleZeroStudy:
    """Scale each entry of the state-space form by its own uniform draw from 1 ± `uncertainty`.

    Entries that are exactly 0 or 1 are the structure of a canonical form, and stay.

    Parameters
    ----------
    model : LinearModel
        The nominal model.
    uncertainty : float
        The largest relative change of an entry; 0.1 is 10%.
    draws : int
        The number of models to draw.
    seed : int
        Of the draws.
    """
    if not 0 <= uncertainty < np.inf or draws < 1:
        raise InputError(
            f"expected uncertainty ≥ 0 and draws ≥ 1, found {uncertainty:g} and {draws}"
        )
    nominal, generator = model.state_space(), np.random.default_rng(seed)

    def moved(matrix: Array) -> Array:
        factors = 1 + uncertainty * generator.uniform(-1, 1, matrix.shape)
        return np.where(matrix == 1, 1, matrix * factors)

    systems = [
        replace(
            nominal, a=moved(nominal.a), b=moved(nominal.b), c=moved(nominal.c), d=moved(nominal.d)
        )
        for _ in range(draws)
    ]
    return PoleZeroStudy(
        poles=np.linalg.eigvals(nominal.a),
        zeros=nominal.zeros(),
        drawn_poles=np.linalg.eigvals([each.a for each in systems]),
        drawn_zeros=np.concatenate([each.zeros() for each in systems]),
        stable=sum(each.pole_radius < 1 for each in systems) / draws,
        controllable=sum(_controllable(each.a, each.b) for each in systems) / draws,
        observable=sum(_controllable(each.a.T, each.c.T) for each in systems) / draws,
    )


def _controllable(a: Array, b: Array) -> bool:
    powers = [np.linalg.matrix_power(a, power) @ b for power in range(len(a))]
    return not powers or balanced_rank(np.hstack(powers)) == len(a)
