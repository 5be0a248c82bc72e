"""The trials of an unfinished run, a line of JSON each, appended as they end."""

import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...core.errors import InputError
from ...core.nesting import parsed_json
from ..trial import Status, TrialResult

# A killed process loses nothing. A power cut loses at most this many seconds.
_SYNC_SECONDS = 5.0


class Stored(NamedTuple):
    """A result that may be reused."""

    key: str
    seed: int
    drawn: bool
    """Whether its curve was asked for."""
    result: TrialResult


def read(path: Path) -> Iterator[Stored]:
    """The whole lines. One that a full disk or a power cut tore is a trial to run again."""
    if path.is_file():
        with path.open("rb") as lines:
            for line in lines:
                try:
                    key, seed, drawn, status, message, warned, *rest = parsed_json(line)
                    result = TrialResult(Status(status), message, "", tuple(warned), *rest)
                except (TypeError, ValueError):
                    continue
                yield Stored(key, seed, drawn, result)


class Journal:
    def __init__(self, path: Path) -> None:
        self._path, self._synced = path, time.monotonic()
        try:
            self._file = path.open("ab", buffering=0)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error
        self._write(b"\n")  # ends a torn line

    def append(self, stored: Stored) -> None:
        result = stored.result
        entry = *stored[:3], result.status.value, result.message, result.warnings, result.scores
        self._write(json.dumps([*entry, result.curve, result.exhibit]).encode() + b"\n")

    def _write(self, line: bytes) -> None:
        try:
            while line:
                line = line[self._file.write(line) :]
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            self.close()
            raise InputError(
                f"{self._path}: cannot be written: {error.strerror}; the trials so far are kept, "
                "and the same command with --resume goes on"
            ) from error

    def close(self) -> None:
        self._file.close()
