"""What a replanned schedule changes of the last one."""

from collections.abc import Iterator, Sequence
from typing import Any

from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.data.bookings import Booking
from adtopt.campaign.data.tasks import Task

Row = dict[str, Any]


def changes(schedule: BookedSchedule) -> list[Row]:
    """A row for each run that is new, moved or dropped."""
    campaign = schedule.campaign
    rows = [row for task in campaign.tasks for row in _of_a_test(schedule, task)]
    names = {task.name for task in campaign.tasks}
    for row in campaign.past.rows:
        if row.test not in names and row.end > campaign.past.now:
            rows.append(_row(schedule, Booking(row.test, row.run - 1, row.chamber, row.start, row.end), None))
    return rows


def _of_a_test(schedule: BookedSchedule, task: Task) -> Iterator[Row]:
    history = task.history
    for old in history.waiting.values():
        if schedule.successor_of(old) is None:
            yield _row(schedule, old, None)
    for new in (booking for booking in schedule.by_test[task.name] if not schedule.has_started(booking)):
        if (last := history.waiting.get(new.run)) is not None and last.aged == new.aged:
            has_moved = {
                "plan": schedule.plans[task.name] != history.plan,
                "chamber": new.chamber != last.chamber,
                "start": not new._replace(chamber=last.chamber).is_at(last),
            }
            if any(has_moved.values()):
                yield _row(schedule, last, new, [what for what, has in has_moved.items() if has])
        elif new.aged:
            cut = [leg for leg in history.started if leg.run == new.run][-1]
            yield _row(schedule, cut, new, ["resumed"] + ["chamber"] * (new.chamber != cut.chamber))
        else:
            yield _row(schedule, None, new)


def _row(schedule: BookedSchedule, old: Booking | None, new: Booking | None, what: Sequence[str] = ()) -> Row:
    either = new or old
    assert either is not None
    change = "dropped" if new is None else "new" if old is None else "moved"
    row: Row = {"test": either.test, "run": either.run + 1, "change": change, "what": list(what)}
    for prefix, booking in (("last_", old), ("", new)):
        row |= {f"{prefix}chamber": booking and booking.chamber, f"{prefix}start": booking and booking.start}
        if time := schedule.campaign.working_time:
            row[f"{prefix}start_at"] = booking and time.moment(booking.start).isoformat()
    return row
