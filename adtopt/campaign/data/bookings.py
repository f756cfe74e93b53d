"""A run in its chamber, as a result has it."""

from typing import NamedTuple

from adtopt.campaign.lab.timed_readings import Sitting
from adtopt.core.plans.plan import rounded_off
from adtopt.core.plans.runs import Readings


class Booking(NamedTuple):
    """One run of a test, numbered from 0. At use stress it has no chamber.

    A run that an outage has interrupted has a booking for each *leg*.
    """

    test: str
    run: int
    chamber: str | None
    start: float
    end: float
    aged: float = 0.0  # the time that it has had in earlier legs
    sittings: tuple[Sitting, ...] = ()  # if its readings are timed

    def is_at(self, other: "Booking") -> bool:
        """Whether it has the same chamber and start."""
        return self.chamber == other.chamber and abs(self.start - other.start) <= 1e-9 * self.end


def of_a_leg(readings: Readings, aged: float, until: float = float("inf")) -> Readings:
    """Those that fall between two ages of the run, counted from the first."""
    if not aged:
        return {time: units for time, units in readings.items() if time <= until}
    return {rounded_off(time - aged): units for time, units in readings.items() if aged < time <= until}
