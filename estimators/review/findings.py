"""What its own records say against a model. A large record makes any test significant, so each
finding rests on the size of an effect."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.arrays import Array
from ...core.errors import PlantbenchWarning, ReviewWarning
from ...core.models.base import Model
from ...core.models.linear import LinearModel
from ...core.record import Record
from ..numerics.feedback import has_set_point, shows_feedback
from ..numerics.frozen import frozen_samples
from ..numerics.running import is_unstable, outgrows
from .excitation import is_undetermined, lack_of_excitation, plant_parameters
from .model_error import ModelError
from .replay import Replay

# An error matters from this share of the response on. Below half of it a model is a good one, and
# at two and a half times a useless one.
_MATTERS = 0.1
# A drift shifts the level at the record's ends by 1.7 times its rms, so it matters sooner.
_DRIFT = 0.08
# In standard errors: a slope that a wandering disturbance does not give.
_STEADY_SLOPE = 4
# The whitened errors clear a model only if they fix its response to this share.
_SURE = 0.06
# Up to this `growth`, feedback hides whether a mode is unstable or only slow.
_BARELY_UNSTABLE = 4
# Beyond this `growth` a mode outlasts the record, and beyond the second it lasts for much of it.
_OUTLASTS, _LASTS = -2, -30
# So many parameters are counted at most. A model with more ties them together, as a prior does,
# and a table of the response has none to count.
_MOST_PARAMETERS = 30
_NO_BETTER = (
    "the model's free run does no better than the mean on its own record; check the delay, the "
    "orders, and whether the input moves the output at all"
)


def findings(
    model: Model, records: Sequence[Record], levelled: Sequence[Record]
) -> list[PlantbenchWarning]:
    """The warnings that a model deserves. `levelled` are the records less what it leaves out."""
    if not model.shape[1]:
        return []
    replay = Replay(model, levelled)
    lack = lack_of_excitation(model, replay.pieces)
    # Without excitation, it is no news that the model fits badly.
    is_unexcited = lack is not None or is_undetermined(model)
    said = [
        *_frozen(records),
        *(_instability(replay) or ([] if is_unexcited else _misfits(replay))),
    ]
    return [*filter(None, [lack]), *map(ReviewWarning, said)]


def _frozen(records: Sequence[Record]) -> Iterator[str]:
    for number, record in enumerate(records, 1):
        for name, frozen in zip(record.output_names, frozen_samples(record).T, strict=True):
            if frozen.any():
                where = f" of record {number}" * (len(records) > 1)
                yield (
                    f"{name} is frozen for {frozen.sum()} samples while the input moves, first at "
                    f"sample {frozen.argmax()}{where}; mark them as NaN, or use robust = true"
                )


def _instability(replay: Replay) -> list[str]:
    if replay.is_falsely_unstable:
        return [
            "the model is unstable, so its free run diverges, but the record is that of a stable "
            "plant; check the orders and the delay, or give the record its controller if it has one"
        ]
    if replay.upsets_its_loop or replay.diverges:
        where = "in the record's loop" if replay.is_held else "on its own record"
        return [f"the model diverges {where}; check the orders and the delay"]
    if replay.is_held:
        is_sure = replay.growth > _BARELY_UNSTABLE and replay.is_confirmed_unstable
        is_doubtful = is_unstable(replay.growth) and not is_sure
    else:
        is_doubtful = outgrows(replay.growth, replay.longest)
    if is_doubtful:
        factor = np.exp(min(replay.growth, 700))
        return [
            f"the model's free run grows {factor:.3g}-fold over the record, "
            "which the record does not confirm; the plant may be stable, or integrate"
        ]
    return []


def _misfits(replay: Replay) -> list[str]:
    """The first fault of the first output that has one."""
    if not replay.pieces:
        return []
    names = replay.longest.output_names
    for output, name in enumerate(names):
        if text := _misfit(replay, output):
            return [f"{name}: {text}" if len(names) > 1 else text]
    if (share := _stated_uncertainty(replay)) > _MATTERS:
        return [_poorly_determined(share)]
    if (share := replay.motion_at_rest) > 2 * _MATTERS:
        return [
            "the record starts at rest, but the model fits it only from a start in motion, which "
            f"makes up {share:.0%} of its run; lower the orders, or try a process model"
        ]
    return []


def _misfit(replay: Replay, output: int) -> str | None:
    measured, simulated = replay.measured[:, output], replay.simulated[:, output]
    response = float(simulated.std())
    is_linear = isinstance(replay.model, LinearModel)
    if (replay.growth > _LASTS or not is_linear) and not replay.is_held:
        forced = replay.forced[:, output]
        response = min(response, float(forced.std()))
        left_over = np.abs(simulated - forced)[-len(forced) // 4 :].mean()
        outlasts = replay.growth > _OUTLASTS if is_linear else left_over > _MATTERS * response
        if outlasts and _is_brisk(forced):  # such a mode may only mimic a drift
            rest = measured - forced
            mimicked = _model_error(replay, rest - np.nanmean(rest), forced, response)
            if mimicked and (text := _drift(replay, mimicked)):
                return text
            if not is_linear:
                return (
                    "the fit rests on an initial state that outlasts the record, as when a slow "
                    "mode stands in for a drift or an offset; lower the orders, or detrend"
                )
    error = _model_error(replay, measured - simulated, simulated, response)
    if error is None:
        return None
    if text := _drift(replay, error):
        return text
    if response < error.response:  # next to none, so every share of it would be chance
        return _NO_BETTER
    explained = error.exceeds(_MATTERS)
    if not (explained or error.uncertainty > _MATTERS):
        return None
    fed_back = not replay.has_references and shows_feedback(replay.longest)
    if (share := error.uncertainty_if_right(fed_back)) < np.inf:
        if share < (_MATTERS if fed_back else _SURE):
            return None
        if fed_back:
            return _poorly_determined(share)
        explained = None
    if np.nanmean((measured - simulated) ** 2) > (1 - _MATTERS) * np.nanvar(measured):
        return _NO_BETTER
    if explained:
        return (
            f"the errors still depend on the input, by {explained:.0%} of the response; try other "
            "orders, another delay, a model of the noise, or a nonlinear model"
        )
    return _poorly_determined(max(error.uncertainty, share if share < np.inf else 0))


def _model_error(
    replay: Replay, errors: Array, simulated: Array, response: float
) -> ModelError | None:
    """None where the errors are too small to matter, whatever their cause."""
    known, level = errors[~np.isnan(errors)], abs(float(simulated[0]))
    rms = float(np.sqrt(known @ known / len(known)))
    if rms <= _DRIFT * response + 1e-9 * level:
        return None
    record, model = replay.longest, replay.model
    return ModelError(
        errors,
        simulated,
        response=max(response, 1e-3 * rms),
        causes=replay.causes.T,
        open_loop=not (replay.is_held or has_set_point(record)),
        first_lag=int(record.r is None or (has_set_point(record) and not replay.has_references)),
        parameters=min(plant_parameters(model) / model.shape[0] or np.inf, _MOST_PARAMETERS),
    )


def _drift(replay: Replay, error: ModelError) -> str | None:
    ramps = np.concatenate([np.linspace(-1, 1, len(piece)) for piece in replay.pieces])
    size = error.along(ramps)
    if size < _DRIFT or size < _STEADY_SLOPE * error.chance_along(ramps):
        return None
    return (
        f"the output drifts by about {np.sqrt(12) * size * error.response:.2g} over the record "
        "without a cause in the model, which spoils gain and offset; set detrend = true"
    )


def _is_brisk(signal: Array) -> bool:
    """Whether little of it is slower than an eighth of the record."""
    means = signal[: len(signal) // 8 * 8].reshape(8, -1).mean(axis=1)
    return bool(means.var() < 0.3 * signal.var())


def _stated_uncertainty(replay: Replay) -> float:
    """The response's standard error by the model's covariance, over the inputs' spectrum.

    A good fit can hide it only where the initial state has a say, so only in a short record.
    """
    model, u = replay.model, replay.longest.u
    if not (isinstance(model, LinearModel) and _LASTS < replay.growth < _OUTLASTS):
        return 0.0
    if model.covariance is None or len(model.parameters) > _MOST_PARAMETERS:
        return 0.0
    power = np.abs(np.fft.rfft(u, axis=0)[1:]) ** 2
    bins = np.unique(np.geomspace(1, len(power), 16).astype(int))
    weights = np.sqrt(np.add.reduceat(power, bins - 1))[:, None]
    omega = 2 * np.pi * bins / len(u) / model.dt

    def weighted(each: LinearModel) -> Array:
        response = each.frequency_response(omega) * weights
        return np.array([response.real, response.imag])

    sizes = [np.sum(x**2, axis=(0, 1, 3)) for x in (model.deviation(weighted), weighted(model))]
    return float(np.sqrt(sizes[0] / (sizes[1] + 1e-300)).max())


def _poorly_determined(share: float) -> str:
    return (
        f"the response is poorly determined, to about {share:.0%}; use a longer record, a "
        "stronger input or lower orders"
    )
