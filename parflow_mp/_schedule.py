"""A value that is constant within periods of time."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime


@dataclass(frozen=True)
class Schedule:
    """`values[i]` holds from `ends[i - 1]` up to `ends[i]` (s). The value is zero after the last end."""

    ends: Sequence[float] = field(hash=False)  # tuples, or for the many rows of a file compact arrays
    values: Sequence[float] = field(hash=False)
    start: datetime | None = None  # the date at time zero, if the values come from a dated file
    # Of values from a file: why it has none after the last end, and what of it is not used.
    shortfall: str = field(default="", compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def constant(cls, value: float) -> "Schedule":
        return cls((math.inf,), (value,))

    def after(self, time: float) -> float:
        """The value that holds just after `time`."""
        period = bisect_right(self.ends, time)
        return self.values[period] if period < len(self.values) else 0.0

    def next_change(self, time: float) -> float:
        """The first end later than `time`, or infinity."""
        period = bisect_right(self.ends, time)
        return self.ends[period] if period < len(self.ends) else math.inf
