"""Saying where in a scenario a wrong setting stands."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..core.errors import SettingError, out_of_range


@contextmanager
def within(name: str, index: int = 0, count: int = 1) -> Iterator[None]:
    """Errors are seen from the table `name`, which is number `index` of `count` such tables."""
    place = f"{name}[{index}]" if count > 1 else name
    try:
        yield
    except SettingError as error:
        raise error.within(place) from None
    except OverflowError as error:
        raise SettingError(place, out_of_range(error)) from error
