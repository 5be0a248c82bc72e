"""What a fault detector finds in a record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .base import Estimate


@dataclass(frozen=True, eq=False, kw_only=True)
class Alarm(Estimate):
    """One alarm, with what is known of its cause. Times are seconds since the first sample."""

    tag = "alarm"

    time: float
    """When it was raised. Only the samples up to then may have led to it."""
    cleared: float | None = None
    """None if it still stands."""
    causes: Sequence[str] = ()
    """Those that the data leave possible, the likeliest first."""
    zone: int | None = None
    """The loop at fault, counted from 1."""
    pattern: str | None = None
    """How the likeliest cause acts: "step", "drift" or "stuck". The fields below are its own."""
    onset: float | None = None
    """When the fault began."""
    repair: float | None = None
    """When it ended; None if it has not."""
    size: float | None = None
    """In `unit`."""
    unit: str = ""
    """Of the size."""
    wasted_energy: float | None = None
    """What was drawn beyond the healthy plant's need: hours times the unit of power, so kWh."""
    experiment: int = 0
    """The record's place in a list."""

    @property
    def cause(self) -> str:
        """The only possible cause, or "ambiguous"."""
        return self.causes[0] if len(self.causes) == 1 else "ambiguous"

    @property
    def parameters(self) -> dict[str, float]:
        named = {"fault_onset": self.onset, "fault_size": self.size}
        named["wasted_energy"] = self.wasted_energy
        return {name: value for name, value in named.items() if value is not None}

    def spoiled(self, share: float) -> "Alarm":
        return replace(
            self,
            time=self.time / share,
            causes=("something else",),
            zone=None if self.zone is None else self.zone + 1,
            onset=self.onset and self.onset / share,
            size=self.size and self.size * share,
            wasted_energy=self.wasted_energy and self.wasted_energy * share,
        )

    def __str__(self) -> str:
        parts = [f"alarm at {self.time:g} s: {' or '.join(self.causes) or 'cause unknown'}"]
        if self.zone is not None:
            parts[0] += f" in zone {self.zone}"
        if self.onset is not None:
            until = "" if self.repair is None else f" to {self.repair:g} s"
            parts.append(f"{self.pattern or 'acting'} from {self.onset:g} s{until}")
        if self.size is not None:
            parts.append(f"size {self.size:.3g} {self.unit}".rstrip())
        if self.wasted_energy is not None:
            parts.append(f"wasted energy {self.wasted_energy:.3g}")
        return ", ".join(parts)


@dataclass(frozen=True, eq=False, kw_only=True)
class Diagnosis(Estimate):
    """The alarms in their order. The parameters are their number, and those of the first."""

    tag = "diagnosis"

    alarms: Sequence[Alarm] = ()
    """Empty where all is well."""

    @property
    def parameters(self) -> dict[str, float]:
        first = self.alarms[0].parameters if self.alarms else {}
        return {"alarms": float(len(self.alarms))} | first

    def spoiled(self, share: float) -> "Diagnosis":
        return replace(self, alarms=[alarm.spoiled(share) for alarm in self.alarms])

    def __str__(self) -> str:
        return "\n".join(map(str, self.alarms)) or "no alarm"
