"""Monomials as rows of a table that names their factors. -1 stands for no factor."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from ..arrays import Array


def monomials(variables: Sequence[int], degree: int, width: int) -> Array:
    """Every product of exactly `degree` of these variables, shape (monomials, width)."""
    rows = list(combinations_with_replacement(variables, degree))
    table = np.full((len(rows), width), -1, dtype=np.int64)
    table[:, :degree] = np.reshape(rows, (len(rows), degree))
    return table


def evaluated(factors: Array, variables: Array) -> Array:
    """A row of values for each monomial, from a row for each variable."""
    padded = np.vstack([variables, np.ones(variables.shape[1])])
    values = padded[factors[:, 0]]
    for column in factors.T[1:]:
        values *= padded[column]
    return np.asarray(values)


def renumbered(factors: Array) -> tuple[Array, Array]:
    """The variables that occur, and the same table with places among just those."""
    used, places = np.unique(np.append(-1, factors), return_inverse=True)
    return used[1:], places[1:].reshape(factors.shape) - 1
