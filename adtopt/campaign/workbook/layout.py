"""The sheets of a campaign's workbook: each heading, with its key in an instance file."""

from typing import NamedTuple

from adtopt.campaign.workbook import notations as n


class Entry(NamedTuple):
    """A column of a list, or a row of settings."""

    heading: str
    key: str
    notation: n.Notation
    help: str


_READING = (
    Entry(
        "Needs", "reading.needs", n.NAMES, "The resources that a reading holds, such as Tester; Technicians"
    ),
    Entry("Minutes per unit", "reading.minutes_per_unit", n.NUMBER, "How long it takes to read one unit"),
    Entry("Read early", "reading.early", n.TIME, "How long before its planned time a reading may begin"),
    Entry("Read late", "reading.late", n.TIME, "How long after its planned time a reading may end"),
)
TESTS = (
    Entry("Test", "name", n.TEXT, "Its name. For a further lot of a standard test, repeat it in a new row"),
    Entry("File", "file", n.TEXT, "For a test to optimise: its instance file, relative to this workbook"),
    Entry("Stress", "stress", n.LEVELS, "For a standard test: the lot's stress, such as 125 or 85/85"),
    Entry("Stress unit", "stresses", n.NAMES, "The unit of each stress, such as degC or degC; %RH"),
    Entry("Units", "units", n.NUMBER, "How many units the lot has"),
    Entry("Read at", "times", n.TIMES, "When it is read, such as 0; 168; 500; 1000. The last ends its run"),
    Entry("Release", "release", n.MOMENT, "Its earliest start"),
    Entry("Due", "due", n.MOMENT, "When it should end. A date includes its whole day"),
    Entry("Late cost", "late_cost", n.NUMBER, "What each day of lateness costs"),
    Entry("Deadline", "deadline", n.MOMENT, "When it must end"),
    *_READING,
    Entry("Chambers", "chambers", n.NAMES, "The only chambers that it may use"),
    Entry("After", "after", n.NAMES, "The tests that must end before it starts"),
    Entry("Relative error", "relative_error", n.SHARE, "The most standard error / estimate allowed"),
    Entry("Weight", "weight", n.NUMBER, "How many times its loss counts"),
    Entry("Fixed cost", "fixed_cost", n.NUMBER, "What it costs, on top of its plan's prices"),
    Entry("Start together", "start_together", n.YES_OR_NO, "yes, if all its runs start at one time"),
    Entry("Optional", "optional", n.YES_OR_NO, "yes, if it may be left out"),
    Entry("Penalty", "penalty", n.NUMBER, "What leaving it out costs"),
)
OF_A_LOT = "stress", "units", "times"
CHAMBERS = (
    Entry("Chamber", "name", n.TEXT, "Its name"),
    Entry("Stress unit", "unit", n.NAMES, "The unit of each stress that it controls, such as degC; %RH"),
    Entry("Min", "min", n.LIMITS, "The lowest level of each stress, such as 25, or -/50 for only the second"),
    Entry("Max", "max", n.LIMITS, "The highest level of each stress"),
    Entry("Settings", "settings", n.SETTINGS, "Its only set points, such as 105; 125 or 85/85; 60/90"),
    Entry("Shared", "shared", n.YES_OR_NO, "yes, if runs at one set point may sit in it together"),
    Entry("Capacity", "capacity", n.NUMBER, "The most units at once"),
    Entry("Setup time", "setup_time", n.TIME, "The time needed before each run, or each new set point"),
    Entry("Out of service", "out_of_service", n.PERIODS, "Periods such as 2027-03-15 to 2027-03-17"),
)
RESOURCES = (
    Entry(
        "Resource", "name", n.TEXT, "Equipment or people. For a further shift, repeat the name in a new row"
    ),
    Entry("Count", "count", n.NUMBER, "How many there are, or how many on each shift; by default 1"),
    Entry("Shift", "shift", n.TEXT, "Who works this shift"),
    Entry("Hours", "hours", n.HOURS, "Such as 07:00-15:00 or 22:00-06:00; by default the calendar's"),
    Entry("Working days", "working_days", n.DAYS, "Such as mon-thu; by default the calendar's"),
    Entry("Away", "away", n.PERIODS, "Periods such as 2027-03-15 to 2027-03-19"),
)
OF_A_SHIFT = "shift", "hours", "working_days", "away"
CALENDAR = (
    Entry("Start", "calendar.start", n.DATE, "The date and time from which the lab is planned"),
    Entry("Time zone", "calendar.time_zone", n.TEXT, "Such as Europe/Berlin"),
    Entry("Working days", "calendar.working_days", n.DAYS, "Such as mon-fri"),
    Entry("Hours", "calendar.hours", n.HOURS, "Such as 07:00-18:00, or 07:00-12:00; 13:00-17:00"),
    Entry("Readings a day", "calendar.max_readings_per_day", n.NUMBER, "The most units read in a day"),
    Entry("Calendar id", "calendar.id", n.TEXT, "Any text that tells its events from another campaign's"),
    Entry("Holidays", "calendar.holidays", n.DATES, "One date a cell, along the row or down the column"),
)
CAMPAIGN = (
    Entry("Name", "name", n.TEXT, "A title for the results"),
    Entry("Time unit", "time_unit", n.TEXT, "That of every time that is no date; by default h"),
    Entry("Objective", "goal.objective", n.TEXT, "cost, weighted-loss, worst-loss or makespan"),
    Entry("Budget", "cost.budget", n.NUMBER, "The most that all the tests may cost"),
    Entry("Room at use", "room_at_use", n.NUMBER, "The most units at use stress at once"),
    *(entry._replace(help=f"{entry.help}, where a test does not say") for entry in _READING),
    Entry("Move cost", "replan.move_cost", n.NUMBER, "What each run costs that a replanning changes"),
    Entry("Resume", "replan.resume", n.YES_OR_NO, "yes, if a run that an outage hits goes on afterwards"),
)

LISTS = {"Tests": TESTS, "Chambers": CHAMBERS, "Resources": RESOURCES}  # a row for each
SETTINGS = {"Calendar": CALENDAR, "Campaign": CAMPAIGN}  # a heading in each row, and its value beside it
