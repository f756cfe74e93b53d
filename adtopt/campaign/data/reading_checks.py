"""Check a schedule's loadings and readings from the data alone, by the lab's clocks."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from functools import partial
from itertools import filterfalse, pairwise

from adtopt.campaign.data.booked import BookedSchedule, TimedSitting
from adtopt.campaign.data.bookings import Booking
from adtopt.campaign.lab.roster import Roster, Shift
from adtopt.campaign.lab.timed_readings import ReadingRule
from adtopt.campaign.lab.working_time import WorkingTime

SECOND = 1 / 86_400  # of a day


def faults_of_readings(schedule: BookedSchedule, slack: float) -> Iterator[str]:
    campaign = schedule.campaign
    new = [booking for booking in schedule.bookings if not schedule.has_started(booking)]
    for booking in new:
        if rule := schedule.tasks[booking.test].reading:
            for note in _of_the_sittings(schedule, booking, rule, slack):
                yield f'test "{booking.test}": {note}'
    if campaign.roster:
        yield from _of_the_resources(schedule, campaign.roster, slack)
    if campaign.calendar and (calendar := campaign.working_time) and not campaign.calendar.limits_nothing:
        yield from _of_the_calendar(schedule, new, calendar)


def _hours_around(calendar: WorkingTime, start: float, end: float) -> Iterator[tuple[float, float]]:
    """Each range of working hours that could overlap that period."""
    first, last = (calendar.moment(moment).date() for moment in (start, end))
    for day in (first + timedelta(days=k) for k in range(-1, (last - first).days + 1)):
        if day.weekday() in calendar.weekdays and day not in calendar.holidays:
            midnight = datetime.combine(day, time())
            for opens, closes in calendar.hours:
                hours = opens, closes + 24 * (closes < opens)
                begin, stop = (_time_of(calendar, midnight + timedelta(hours=hour)) for hour in hours)
                yield begin, stop


def _time_of(calendar: WorkingTime, shown: datetime) -> float:
    """A time that the clocks skip is that at which they do."""
    while calendar.moment(moment := calendar.time_of(shown)).replace(tzinfo=None) > shown + timedelta(
        seconds=1
    ):
        shown += timedelta(minutes=1)
    return moment


def is_working_time(calendar: WorkingTime, moment: float) -> bool:
    slack = 0.51 * SECOND * calendar.day
    return any(
        begin - slack <= moment <= end + slack for begin, end in _hours_around(calendar, moment, moment)
    )


def _of_the_calendar(
    schedule: BookedSchedule, new: Sequence[Booking], calendar: WorkingTime
) -> Iterator[str]:
    daily = Counter[object]()
    for booking in schedule.bookings:
        for sitting in schedule.sittings_of(booking):
            daily[calendar.moment(sitting.start).date()] += sitting.units
    for booking in new:
        on_the_dot = () if schedule.tasks[booking.test].reading else schedule.readings_of(booking)
        for moment in filterfalse(partial(is_working_time, calendar), (booking.start, *on_the_dot)):
            at = calendar.moment(moment)
            yield f'test "{booking.test}": a loading or a reading at {at} is not in working time'
    days = {
        calendar.moment(sitting.start).date() for booking in new for sitting in schedule.sittings_of(booking)
    }
    yield from (f"{day} has too many readings" for day in days if daily[day] > calendar.most_readings)


def is_in_its_window(sitting: TimedSitting, booking: Booking, rule: ReadingRule, slack: float) -> bool:
    if sitting.planned == booking.start:
        opens, closes = booking.start - rule.early - rule.late, booking.start
    else:
        opens, closes = max(booking.start, sitting.planned - rule.early), sitting.planned + rule.late
    return opens - slack <= sitting.start and sitting.end <= closes + slack


def _of_the_sittings(
    schedule: BookedSchedule, booking: Booking, rule: ReadingRule, slack: float
) -> Iterator[str]:
    sittings, units = schedule.sittings_of(booking), Counter[float]()
    release = max(schedule.tasks[booking.test].release, schedule.campaign.past.now)
    for sitting in sittings:
        units[sitting.planned] += sitting.units
        if sitting.units < 1 or abs(sitting.end - sitting.start - sitting.units * rule.per_unit) > slack:
            yield "a sitting is not as long as its units take"
        if sitting.start < release - slack or not is_in_its_window(sitting, booking, rule, slack):
            yield "a sitting is too early or too late"
    if units != schedule.readings_of(booking):
        yield "its sittings do not read each unit once"
    if any(b.start < a.end - slack or b.planned < a.planned for a, b in pairwise(sittings)):
        yield "its sittings are not in order"


def _duties(shifts: Sequence[Shift], start: float, end: float) -> list[tuple[float, float, Shift]]:
    return [(*hours, shift) for shift in shifts for hours in _hours_around(shift.time, start, end)]


def _present(duties: Sequence[tuple[float, float, Shift]], moment: float, slack: float) -> int:
    """With slack, the ends of a duty and of an absence count as time on duty."""
    on_duty = {shift for begin, end, shift in duties if begin - slack <= moment <= end + slack}
    there = (shift for shift in on_duty if not any(a + slack < moment < b - slack for a, b in shift.away))
    return sum(shift.size for shift in there)


def _of_the_resources(schedule: BookedSchedule, roster: Roster, slack: float) -> Iterator[str]:
    """Between two times at which anything changes, each is there as often as it is needed."""
    held: dict[str, list[tuple[float, float, bool]]] = defaultdict(list)
    for booking in schedule.bookings:
        for name in rule.needs if (rule := schedule.tasks[booking.test].reading) else ():
            held[name] += [(s.start, s.end, schedule.has_started(booking)) for s in booking.sittings]
    for name, sittings in held.items():
        shifts = roster.resources[name]
        for start, end, _ in (sitting for sitting in sittings if not sitting[2]):
            duties = _duties(shifts, start, end)
            others = [(a, b) for a, b, _ in sittings if name and a < end and b > start]
            periods = [
                *others,
                *(duty[:2] for duty in duties),
                *(away for shift in shifts for away in shift.away),
            ]
            changes = sorted({start, end, *(t for period in periods for t in period if start < t < end)})
            middles = [(a + b) / 2 for a, b in pairwise(changes) if b - a > slack]
            is_short = any(
                max(1, sum(a < t < b for a, b in others)) > _present(duties, t, 0) for t in middles
            )
            if is_short or not _present(duties, start, slack):
                what = f'"{name}"' if name else "working time"
                yield f"a sitting at {roster.time.moment(start)} is short of {what}"
