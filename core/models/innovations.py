"""A state-space model whose input delays are structure, and not parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array
from .base import Role
from .linear import StateSpaceModel


@dataclass(frozen=True, eq=False, kw_only=True)
class InnovationsModel(StateSpaceModel):
    """Its states are the plant's, any of the noise alone, and each input's past, oldest first.

    `parameters` and `covariance` are of the plant's A, B, C and D behind the delays. The covariance
    is that in one fixed basis of the state: an entry's own standard error means little, but it is
    right for whatever does not depend on the basis, such as responses and poles.
    """

    tag = "innovations"

    order: int
    """The number of the plant's states."""
    nk: Sequence[int]

    def without_noise(self) -> StateSpaceModel:
        past = sum(self.nk) - len(self.nk)
        kept = np.r_[: self.order, len(self.a) - past : len(self.a)]
        return self._system(
            a=self.a[np.ix_(kept, kept)],
            b=self.b[kept],
            c=self.c[:, kept],
            d=self.d,
            drift=self.drift[kept],
            offset=self.offset,
        )

    @property
    def parameters(self) -> dict[str, float]:
        return self._plant.parameters

    @property
    def roles(self) -> dict[str, Role]:
        return self._plant.roles

    @property
    def _plant(self) -> StateSpaceModel:
        whole = self._whole()
        a, b, c, d = (whole[place] for place in self._places())
        return StateSpaceModel(a=a, b=b, c=c, d=d)

    def with_values(self, values: Array) -> Self:
        whole, states = self._whole(), len(self.a)
        for place in self._places():
            block = whole[place]
            whole[place], values = values[: block.size].reshape(block.shape), values[block.size :]
        (a, b), (c, d) = (np.hsplit(half, [states]) for half in np.vsplit(whole, [states]))
        return replace(self, a=a, b=b, c=c, d=d)

    def _whole(self) -> Array:
        return np.block([[self.a, self.b], [self.c, self.d]])

    def _places(self) -> list[tuple[Array, ...]]:
        """Of A, B, C and D in the whole matrix."""
        shifts = np.array(self.nk, dtype=int) - 1
        oldest = len(self.a) - np.cumsum(shifts[::-1])[::-1]
        inputs = np.where(shifts > 0, oldest, len(self.a) + np.arange(len(shifts)))
        states, outputs = np.arange(self.order), len(self.a) + np.arange(len(self.c))
        return [np.ix_(rows, each) for rows in (states, outputs) for each in (states, inputs)]


def delayed(model: StateSpaceModel, nk: int | Sequence[int]) -> StateSpaceModel:
    """The model with each input's first term moved from lag 1 to `nk`. Past inputs are states."""
    shifts = np.broadcast_to(nk, model.shape[1]) - 1
    if not (extra := int(shifts.sum())):
        return model
    order = len(model.a)
    a, c, d = np.pad(model.a, (0, extra)), np.pad(model.c, ((0, 0), (0, extra))), model.d.copy()
    b, k = (np.pad(each, ((0, extra), (0, 0))) for each in (model.b, model.k))
    for index, (shift, end) in enumerate(zip(shifts, order + np.cumsum(shifts), strict=True)):
        if shift:  # the chain runs from u[k-shift] to u[k-1]
            first = end - shift
            a[:order, first], c[:, first] = b[:order, index], d[:, index]
            a[first:end, first:end] = np.eye(shift, k=1)
            b[:, index], d[:, index] = np.arange(len(a)) == end - 1, 0
    return replace(model, a=a, b=b, c=c, d=d, k=k, drift=np.pad(model.drift, (0, extra)))
