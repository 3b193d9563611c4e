"""What the page calls each step: "hour 7", or the time at which it begins."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from protocol.phrases import counted
from protocol.terms import Terms
from tieline.pages.report.packing import Json
from tieline.pages.report.tables import Hourly

_DAY_MINUTES = 24 * 60


@dataclass(frozen=True)
class StepLabels:
    steps: int
    minutes: int  # of a step
    times: tuple[datetime, ...] = ()  # when each step begins, if the scenario has a start

    @classmethod
    def of_terms(cls, terms: Terms) -> "StepLabels":
        return cls(
            terms.steps, terms.step_minutes, tuple(filter(None, map(terms.time_of, range(terms.steps))))
        )

    @classmethod
    def of_table(cls, table: Hourly, minutes: int | None) -> "StepLabels":
        """A central solve has no trace to hold the terms."""
        return cls(table.steps, minutes or table.step_minutes, table.times)

    @property
    def step_hours(self) -> float:
        return self.minutes / 60

    @property
    def noun(self) -> str:
        return "hour" if self.minutes == 60 else "step"

    @property
    def span(self) -> str:
        """Such as "24 hours in steps of 30 minutes from 30 Mar 2025, 00:00"."""
        days, rest = divmod(self.steps * self.minutes, _DAY_MINUTES)
        hours = self.steps * self.step_hours
        text = counted(days, "day") if days > 2 and not rest else f"{hours:,g} hour{'s' * (hours != 1)}"
        if self.minutes != 60:
            text += f" in steps of {counted(self.minutes, 'minute')}"
        return f"{text} from {self.times[0].day} {self.times[0]:%b %Y, %H:%M}" if self.times else text

    @cached_property
    def labels(self) -> list[str] | None:
        """None where steps are plain numbered hours."""
        if self.times:
            one_day = self.times[0].date() == self.times[-1].date()
            texts = [f"{at:%H:%M}" if one_day else f"{at.day} {at:%b %H:%M}" for at in self.times]
            seen = Counter(texts)  # a clock that is put back shows an hour twice
            pairs = zip(texts, self.times, strict=True)
            return [f"{text} UTC{at:%z}".removesuffix("00") if seen[text] > 1 else text for text, at in pairs]
        if self.minutes == 60:
            return None
        one_day = self.steps * self.minutes <= _DAY_MINUTES
        starts = (divmod(step * self.minutes, _DAY_MINUTES) for step in range(self.steps))
        return [f"day {day + 1} " * (not one_day) + f"{at // 60:02}:{at % 60:02}" for day, at in starts]

    def when(self, step: int) -> str:
        """Of a step counted from 0: "in hour 7" or "at 06:30"."""
        return f"at {self.labels[step]}" if self.labels else f"in hour {step + 1}"

    def as_json(self) -> Json:
        title = "Time from the start" if self.labels else "Hour"
        if self.times:
            first, last = self.times[0], self.times[-1]
            title = f"Time on {first.day} {first:%b %Y}" if first.date() == last.date() else "Time"
        return {"minutes": self.minutes, "noun": self.noun, "labels": self.labels, "title": title}
