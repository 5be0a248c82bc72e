"""A cap on what one trial may allocate. Only Linux enforces one."""

import contextlib
import os
import sys
from pathlib import Path

if sys.platform == "linux":
    import resource


class MemoryCap:
    """Limits the growth of this process, so that an allocation beyond it raises `MemoryError`."""

    def __init__(self) -> None:
        self.megabytes = 0.0
        self._limit = self._held_at_pause = self._held_at_first = 0
        self._active = sys.platform == "linux" and os.path.exists("/proc/self/statm")
        if self._active:
            self._statm = os.open("/proc/self/statm", os.O_RDONLY)
            self._page = os.sysconf("SC_PAGE_SIZE")
            self._outer = resource.getrlimit(resource.RLIMIT_DATA)
            # If the machine runs out all the same, a worker should go rather than its parent.
            with contextlib.suppress(OSError):
                Path("/proc/self/oom_score_adj").write_text("500")

    def _held(self) -> int:
        return int(os.pread(self._statm, 200, 0).split()[5]) * self._page

    def _set(self, limit: int) -> None:
        soft, hard = self._outer
        if limit and limit < 2**62:
            soft = limit if soft == resource.RLIM_INFINITY else min(limit, soft)
        resource.setrlimit(resource.RLIMIT_DATA, (soft, hard))

    def begin(self, megabytes: float | None) -> None:
        """Allow this much more than is held now; by default half the machine's memory."""
        if self._active:
            self.megabytes = megabytes or os.sysconf("SC_PHYS_PAGES") * self._page / 2e6
            held = self._held()
            self._held_at_first = min(self._held_at_first or held, held)
            self._limit = held + int(min(self.megabytes, 1e13) * 1e6)
            self._set(self._limit)

    def end(self) -> None:
        if self._limit:
            self._limit = 0
            self._set(0)

    def pause(self) -> None:
        """Imports and compilation do not count."""
        if self._active:
            self._held_at_pause = self._held()
            self._set(0)

    def resume(self) -> None:
        if self._active:
            growth = max(self._held() - self._held_at_pause, 0)
            self._held_at_first += growth if self._held_at_first else 0
            if self._limit:
                self._limit += growth
                self._set(self._limit)

    @property
    def leaked(self) -> bool:
        """Whether trials have left behind more than one of them may use."""
        first = self._held_at_first
        return bool(first) and self._held() - first > self.megabytes * 1e6
