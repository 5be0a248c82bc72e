"""A measured record as a plant."""

import re
from functools import cached_property
from typing import Annotated

from pydantic import Field

from ..core.errors import SettingError
from ..core.gaps import held_out_from
from ..core.record import Record
from ..plants.base import Plant
from ..reading.options import ReadOptions
from ..reading.reader import Reading, read_with


class Measured(ReadOptions, Plant):
    """A record from a logger or a historian. It has no truth, so only its FIT is scored."""

    kind = "measured"

    file: str
    """The path, relative to the scenario file."""
    validation: Annotated[float, Field(ge=0, lt=1)] = 0.5
    """The share held out at the end; 0 for none."""

    @cached_property
    def reading(self) -> Reading:
        try:
            return read_with(self.file, self)
        except SettingError as error:
            raise SettingError(error.place, _with_keys(error.cause)) from None

    @property
    def record(self) -> Record:
        """The whole file."""
        return self.reading.record

    @property
    def warnings(self) -> list[str]:
        """What was done to the data that may bear on a result."""
        return [_with_keys(text) for text in self.reading.warnings]

    @cached_property
    def fitted_samples(self) -> int:
        """The length of the part that estimators see."""
        return held_out_from(self.record, self.validation)


def _with_keys(text: str) -> str:
    """The reader's advice names options of the command line; a scenario has keys for them."""
    text = text.replace("--no-time", "time = []").replace("--no-sentinels", "sentinels = false")
    return re.sub(r"(?<= )--([a-z][a-z-]*)", lambda flag: flag[1].replace("-", "_"), text)
