"""The sizes beyond which a scenario is refused, before anything is expanded or allocated."""

import math
from collections.abc import Mapping, Sized

from ..core.errors import SettingError

#: Of one seed, over all its experiments.
SAMPLES = 10_000_000
#: Of one scenario.
CASES = 10_000
#: Of one run.
TRIALS = 5_000_000
#: Of one scenario file.
FILE_BYTES = 1_000_000


def case_count(sweep: Mapping[str, Sized] | None) -> int:
    return math.prod(len(values) for values in (sweep or {}).values())


def check_scenario(
    samples: int | None, experiments: int, sweep: Mapping[str, Sized] | None
) -> None:
    """Raise `SettingError` if a record or a sweep is too large."""
    if (samples or 0) > SAMPLES:
        raise SettingError("samples", f"{samples:,} exceeds the limit of {SAMPLES:,}")
    if (total := (samples or 0) * experiments) > SAMPLES:
        raise SettingError("experiments", f"{total:,} samples exceed the limit of {SAMPLES:,}")
    if (cases := case_count(sweep)) > CASES:
        raise SettingError("sweep", f"{cases:,} cases exceed the limit of {CASES:,}")
