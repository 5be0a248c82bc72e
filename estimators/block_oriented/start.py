"""Start values for the blocks, from the data alone."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal, TypeAlias, get_args

import numpy as np
from pydantic import PlainValidator

from ...core.arrays import Array
from ...core.errors import ConvergenceWarning, ExcitationWarning, unknown
from ...core.maths.regression import joined, lagged, least_squares
from ...core.maths.scaling import Scaling
from ...core.models.polynomial import PolynomialModel
from ...core.models.static_maps import CustomMap, LimitMap, SeriesMap, StaticMap
from ...core.record import Record
from ..numerics.fitting import scalings
from ..polynomial import OE

_BuiltIn: TypeAlias = Literal[
    "polynomial", "piecewise-linear", "saturation", "dead-zone", "sigmoid", "wavelet"
]
Form: TypeAlias = _BuiltIn | CustomMap
FORMS = get_args(_BuiltIn)


def _form(value: object) -> object:
    if not isinstance(value, CustomMap) and value not in FORMS:
        raise ValueError(unknown(value, FORMS, "map"))
    return value


Map: TypeAlias = Annotated[Form, PlainValidator(_form)]
#: The shares of the samples that lie beyond a limit in the first and second start.
SHARES = (0.05, 0.25)


def linear_block(oe: OE, u: Sequence[Array], y: Sequence[Array], dt: float) -> PolynomialModel:
    """An output-error fit. It is only a start, so its troubles are not the result's."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", ExcitationWarning)
        model = oe.updated({"review": False, "shared_offset": True}).fit(
            [Record(*pair, dt) for pair in zip(u, y, strict=True)]
        )
    return replace(model, covariance=None, noise_variance=None, details={})


def block_output(block: PolynomialModel, u: Sequence[Array], y: Sequence[Array]) -> Array:
    """The block's output in all experiments, each from the state that suits its y."""
    records = [Record(*pair, block.dt) for pair in zip(u, y, strict=True)]
    return joined([block.simulate(each, initial_from=len(each))[:, 0] for each in records])


def first_map(
    form: Form, terms: int, x: Array, target: Array, centred: bool, share: float
) -> StaticMap:
    """A map of this form from x to about `target`. Limits start with `share` of x beyond each."""
    if isinstance(form, CustomMap):
        return form
    if form == "saturation":
        return LimitMap(form=form, values=np.quantile(target, [share, 1 - share]))
    if form == "dead-zone":
        return LimitMap(form=form, values=np.quantile(x, [0.5 - share, 0.5 + share]))
    scaling = Scaling.of([x[:, None]], centred)
    z = scaling.apply(x)
    knots = _across(z, terms + 1)[1:-1]
    widths = np.full(terms - 1, terms / (np.ptp(z) or 1.0) * (1 + 5 * share))
    shape = {"polynomial": [], "piecewise-linear": [knots]}.get(form, [knots, widths])
    flat = SeriesMap(
        form=form, terms=terms, values=np.concatenate([np.zeros(terms), *shape]),
        centre=float(scaling.centre[0]), spread=float(scaling.spread[0]),
    )  # fmt: skip
    level, _, rows = flat.run(x)
    weights = least_squares(
        np.vstack([rows[:terms], np.ones((int(centred), len(x)))]), target - level
    )
    return replace(flat, values=np.concatenate([weights[:terms], *shape]))


def _across(signal: Array, count: int) -> Array:
    """Even steps over the signal's range, its extremes aside."""
    low, high = np.quantile(signal, [0.02, 0.98])
    return np.linspace(low, high, count)


def input_shapes(records: Sequence[Record], lags: Sequence[range], poles: int) -> Array:
    """Each input through the cubic that best explains the outputs, as (inputs, all samples).

    An ARX model gets its own B for each power, and the best rank-one split of those gives the
    cubic (Bai's two stages). Unlike a linear fit, it also finds a map that is even.
    """
    u, y = scalings(records, centred=True)
    powers = [u.apply(record.u).T[:, None] ** np.arange(1, 4)[:, None] for record in records]
    first, solutions = max([poles, *(each.stop for each in lags)]), []
    for output in range(len(y.spread)):
        targets = [y.apply(record.y)[:, output] for record in records]
        rows = [
            lagged(
                [(row, own) for block, own in zip(each, lags, strict=True) for row in block]
                + [(target, range(1, poles + 1))], first, True,
            )
            for each, target in zip(powers, targets, strict=True)
        ]  # fmt: skip
        solutions.append(least_squares(joined(rows), joined([each[first:] for each in targets])))
    parts = np.hsplit(np.array(solutions), np.cumsum([3 * len(each) for each in lags]))
    shapes = []
    for part, basis in zip(parts, joined(powers), strict=False):
        table = np.hstack([*part.reshape(len(part), 3, -1), np.zeros((3, 1))])
        shape = np.linalg.svd(table)[0][:, 0] @ basis
        shape = (shape - shape.mean()) / (shape.std() or 1.0)
        shapes.append(shape if shape @ basis[0] >= 0 else -shape)
    return np.asarray(np.array(shapes) * u.spread[:, None] + u.centre[:, None])


def inverse(curve: StaticMap, y: Array) -> Array:
    """Roughly the x that the map takes to y: the best of a grid, and the nearest to 0 of equals."""
    magnitudes = np.geomspace(1e-6, 1e9, 1500)
    grid = np.concatenate(
        [[0], np.outer(magnitudes, [1, -1]).ravel(), np.linspace(y.min(), y.max(), 200)]
    )
    with np.errstate(all="ignore"):
        values = np.nan_to_num(curve(grid), nan=np.inf, posinf=np.inf, neginf=np.inf)
    levels = _across(y, 50)
    # Of several branches the first on the grid wins, so that the answer does not jump between them.
    misses = np.maximum(np.abs(values - levels[:, None]), np.ptp(levels) / 100)
    return np.asarray(np.interp(y, levels, grid[misses.argmin(axis=1)]))
