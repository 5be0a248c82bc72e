"""What every `predict` asks of its arguments."""

from numbers import Integral

from ..errors import InputError
from ..record import Record


def check_prediction(record: object, horizon: object) -> None:
    """Raise `InputError` unless these are a record and a whole number of samples from 1."""
    if not isinstance(record, Record):
        raise InputError("predict needs a Record, for its outputs; simulate takes inputs alone")
    if not isinstance(horizon, Integral) or horizon < 1:
        raise InputError(f"horizon: expected 1 or more samples, found {horizon!r}")
