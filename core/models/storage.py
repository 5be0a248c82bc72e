"""Models as JSON, and back."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..findings import Finding
from ..nesting import parsed_json
from ..registry import classes_in

# Format 1 lacks the signals' names and units, format 2 the range that a block-oriented model
# has seen, and format 3 the findings. Their defaults stand in.
FORMAT = 4


class _UnknownModelError(InputError):
    """The document is sound, but its class is not here."""


def dumps(model: object, base: type) -> str:
    """The document for an instance of a dataclass below `base`."""
    return json.dumps({"format": FORMAT, **_encode(model, base)}, allow_nan=False)


def loads(text: str | bytes, base: type) -> Any:
    """The model in a document."""
    try:
        document = parsed_json(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except ValueError as error:
        raise InputError(f"not a saved model: {error}") from None
    if not isinstance(document, dict) or not {"format", "model"} <= document.keys():
        raise InputError('not a saved model: the keys "format" and "model" are missing')
    if document["format"] not in range(1, FORMAT + 1):
        raise InputError(
            f"the model has format {document['format']!r} and this plantbench reads up to "
            f"{FORMAT}; upgrade plantbench"
        )
    # Only plantbench's own classes are imported. A document can name no module to load.
    known = [*classes_in(__package__, base), *_below(base)]
    classes = {name: cls for cls in known if (name := _stored_name(cls))}
    try:
        return _decode(document, classes)
    except _UnknownModelError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"the saved model is damaged: {error}") from None


def _below(base: type[Any]) -> Iterator[type]:
    """The subclasses that exist now; one that was defined twice comes last in its newer form."""
    for cls in base.__subclasses__():
        yield cls
        yield from _below(cls)


def _stored_name(cls: type) -> str | None:
    """A built-in class's tag, or ``module:name``; None where its fields do not rebuild it."""
    if cls.__module__.startswith(__package__):
        return vars(cls).get("tag")
    maker = next(each for each in cls.__mro__ if "__init__" in vars(each))
    return f"{cls.__module__}:{cls.__qualname__}" if "__dataclass_fields__" in vars(maker) else None


def _encode(value: Any, base: type) -> Any:
    if isinstance(value, np.ndarray):
        if np.iscomplexobj(value):
            return {"real": _encode(value.real, base), "imag": _encode(value.imag, base)}
        return {"shape": list(value.shape), "array": _encode(value.ravel().tolist(), base)}
    if isinstance(value, np.generic):
        return _encode(value.item(), base)
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if isinstance(value, list | tuple):
        return [_encode(item, base) for item in value]
    if isinstance(value, Mapping):
        return {"items": _encode(list(value.items()), base)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Finding):
        return {"finding": asdict(value)}
    if isinstance(value, base) and (name := _stored_name(type(value))):
        keys = [f.name for f in fields(value) if f.init and f.metadata.get("stored", True)]  # type: ignore[arg-type]
        return {"model": name, "fields": {key: _encode(getattr(value, key), base) for key in keys}}
    raise InputError(f"a {type(value).__name__} cannot be saved as JSON")


def _decode(value: Any, classes: Mapping[str, type]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, classes) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(_decode(value["array"], classes)).reshape(value["shape"])
    if "real" in value:
        return _decode(value["real"], classes) + 1j * _decode(value["imag"], classes)
    if "float" in value:
        return float(value["float"])
    if "finding" in value:
        return Finding(**value["finding"])
    if "items" in value:
        return dict(_decode(value["items"], classes))
    if value["model"] not in classes:
        module, _, name = value["model"].rpartition(":")
        advice = f'the model is a {name}; import its module "{module}" before loading it'
        raise _UnknownModelError(advice if module else unknown(name, classes, "model"))
    arguments = {name: _decode(item, classes) for name, item in value["fields"].items()}
    return classes[value["model"]](**arguments)
