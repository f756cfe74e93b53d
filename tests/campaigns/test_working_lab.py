"""The bundled campaign that uses every rule: its files, its chart, its recheck and its bad input."""

import csv
import json
import re
from collections import Counter
from datetime import datetime, timedelta
from itertools import combinations

import icalendar
import pytest

import adtopt
from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.data.bookings import Booking
from adtopt.campaign.data.exact import faults
from tests.random_instances import subset

START = datetime(2027, 3, 1, 8)
ROUGH = 0.2  # a gap that needs no search


@pytest.fixture(scope="module")
def lab():
    return adtopt.example("working-lab")


@pytest.fixture(scope="module")
def result(lab):
    return adtopt.solve(lab, gap=0.01)


def starts_of(events, task):
    return [event.decoded("dtstart") for event in events if event["summary"].startswith(task)]


def test_it_is_proved_and_keeps_to_working_time(result):
    assert result.status == "optimal" and result.left_out == ["Spare relay"]
    assert result.objective == pytest.approx(result.weighted_loss + 0.1)
    daily = Counter()
    for row in result.readings:
        at = datetime.fromisoformat(row["at"])
        assert at == START + timedelta(hours=row["time"])
        assert (
            at.weekday() < 5
            and 8 <= at.hour + at.minute / 60 <= 17
            and f"{at:%m-%d}" not in ("03-26", "03-29")
        )
        daily[at.date()] += row["units"]
    assert max(daily.values()) <= 30
    for name in ("Connector", "Capacitor"):
        read = sum(row["units"] for row in result.readings if row["test"] == name)
        assert read == sum(result.plans[name].units) * result.plans[name].inspections


def test_two_tests_share_an_oven(result):
    runs = [row for row in result.schedule if row["chamber"] == "Oven A"]
    pairs = [(a, b) for a, b in combinations(runs, 2) if a["start"] < b["end"] and b["start"] < a["end"]]
    assert pairs and all(a["set_point"] == b["set_point"] for a, b in pairs)


def test_the_readings_files_hold_every_reading(result, tmp_path):
    for name in ("readings.csv", "readings.ics"):
        adtopt.write_readings(result, tmp_path / name)
    with (tmp_path / "readings.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [(row["test"], int(row["units"]), row["at"]) for row in csv.DictReader(file)]
    assert rows == [(row["test"], row["units"], row["at"]) for row in result.readings]
    events = icalendar.Calendar.from_ical((tmp_path / "readings.ics").read_bytes()).walk("VEVENT")
    assert [start.isoformat() for start in starts_of(events, "Read")] == [row[2] for row in rows]
    loadings = sorted(row["start_at"] for row in result.schedule)
    assert [start.isoformat() for start in starts_of(events, "Load")] == loadings
    assert len({event["uid"] for event in events}) == len(rows) + len(loadings)
    assert b"\r\r" not in (data := (tmp_path / "readings.ics").read_bytes()) and data.endswith(b"\r\n")


def test_names_stay_text_in_every_file(lab, tmp_path):
    name = '=1+1; <b>"ü"</b>, $x$\nEND:VEVENT'
    entry = lab.to_dict()["tests"][0] | {"name": name}
    result = adtopt.solve(
        lab.replace({"tests": [entry], "calendar.start": "2027-03-01T08:00+01:00"}), gap=ROUGH
    )
    for suffix in ("csv", "ics"):
        adtopt.write_readings(result, tmp_path / f"readings.{suffix}")
    adtopt.write_report(result, tmp_path / "report.html")
    with (tmp_path / "readings.csv").open(encoding="utf-8-sig", newline="") as file:
        assert all(row["test"].startswith("'=1+1") for row in csv.DictReader(file))
    events = icalendar.Calendar.from_ical((tmp_path / "readings.ics").read_bytes()).walk("VEVENT")
    assert starts_of(events, "Read") == [datetime.fromisoformat(row["at"]) for row in result.readings]
    assert all('<b>"ü"</b>, $x$' in event["summary"] for event in events)
    assert "<b>" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_chart_has_dates_shared_chambers_and_the_daily_load(result):
    gantt, load = adtopt.plot(result, "gantt").axes
    assert "Oven A (shared)" in [label.get_text() for label in gantt.get_yticklabels()]
    assert "Mon 08 Mar" in [label.get_text() for label in load.get_xticklabels()]
    assert sum(bar.get_height() for bar in load.patches) == sum(row["units"] for row in result.readings)


def test_readings_need_a_known_format_a_campaign_and_dates(result, tmp_path):
    with pytest.raises(adtopt.InputError, match="name a .csv or an .ics file"):
        adtopt.write_readings(result, tmp_path / "readings.xlsx")
    with pytest.raises(adtopt.InputError, match="only a campaign"):
        adtopt.write_readings(adtopt.solve(adtopt.example("led-step-stress")), tmp_path / "readings.csv")
    with pytest.raises(adtopt.InputError, match=r"add a \[calendar\]"):
        adtopt.write_readings(
            adtopt.solve(adtopt.example("lab-campaign"), gap=ROUGH), tmp_path / "readings.ics"
        )
    assert not list(tmp_path.iterdir())


# The recheck.


def bookings_of(result):
    return [
        Booking(row["test"], row["run"] - 1, row["chamber"], row["start"], row["end"])
        for row in result.schedule
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"calendar.hours": [18, 20]}, "not in working time"),
        ({"calendar.working_days": ["sat", "sun"]}, "not in working time"),
        ({"calendar.holidays": [f"2027-03-{day:02}" for day in range(1, 8)]}, "not in working time"),
        ({"calendar.max_readings_per_day": 5}, "too many readings"),
        ({"chambers[1].shared": False}, "overlap"),
        ({"chambers[1].settings": [105]}, "not in a chamber that can hold it"),
        ({"chambers[1].capacity": 3}, "more units than its capacity"),
        ({"chambers[3].stresses": [{"unit": "degC"}]}, "not in a chamber that can hold it"),
        ({"chambers[2].out_of_service": {"start": 0, "end": 300}}, "out of service"),
        ({"room_at_use": 1}, "room_at_use"),
        ({"tests[3].start_together": True}, "do not start together"),
        ({"tests[6].optional": False}, "left out"),
    ],
)
def test_the_recheck_finds_a_breach_of_each_rule(lab, result, changes, words):
    assert faults(BookedSchedule(lab, result.plans, bookings_of(result))) == []
    assert words in " ".join(faults(BookedSchedule(lab.replace(changes), result.plans, bookings_of(result))))


# Replanning.


def test_the_command_line_replans_from_a_saved_result(result, run, tmp_path):
    (tmp_path / "lab.toml").write_text(run("example", "working-lab").out)
    (tmp_path / "last.json").write_text(saved := json.dumps(result.to_dict()))
    outage = "chambers[2].out_of_service=[{start=2027-03-15,end=2027-03-19}]"
    command = "solve", "lab.toml", "--replan", "last.json", "--now", "2027-03-10T12:00", "--set", outage
    new = run(*command, "--json", "--readings", "new.ics").json
    before, after = ([row for row in own if row["start"] < 220] for own in (result.schedule, new["schedule"]))
    assert before and [row | {"started": True} for row in before] == after
    assert not any(
        r["chamber"] == "Oven B" and r["start"] < 448 + 12 and r["end"] > 328 for r in new["schedule"]
    )
    assert (tmp_path / "new.ics").exists()

    assert "last.json" in run(*command, "--output", "last.json").err
    assert (tmp_path / "last.json").read_text() == saved
    assert "--replan and --now go together" in run("solve", "lab.toml", "--now", "3").err


def test_a_last_schedule_that_is_still_valid_is_never_swapped_for_a_worse_one(lab, result):
    again = adtopt.solve(lab.replanned(result, now=50), time_limit=0)
    assert again.objective == pytest.approx(result.objective) and again.readings == result.readings


def test_a_started_run_that_an_outage_hits_stays_with_a_warning(lab, result):
    broken = lab.replace({"chambers[1].out_of_service": {"start": 200, "end": 210}})
    again = adtopt.solve(broken.replanned(result, now=200), gap=ROUGH)
    assert any('"Oven A" is out of service during it' in note for note in again.warnings)


def test_a_started_test_cannot_be_moved_unnoticed(lab, result):
    replanned, (first, *rest) = lab.replanned(result, now=200), bookings_of(result)
    moved = first._replace(start=first.start + 1, end=first.end + 1)
    assert "what has started has been changed" in " ".join(
        faults(BookedSchedule(replanned, result.plans, [moved, *rest]))
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"calendar.start": "2027-03-02T08:00"}, "another calendar.start"),
        ({"chambers[1].name": "Oven C"}, 'started in "Oven A", which is not in chambers; keep'),
        ({"tests[2].changes": {"problem": "acceptance"}}, 'test "Capacitor"'),
    ],
)
def test_a_last_result_that_does_not_suit_is_named(lab, result, changes, words):
    with pytest.raises(adtopt.InputError, match=words):
        lab.replace(changes).replanned(result, now=200)


# Bad input, and limits that clash.


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"calendar.working_days": []}, "calendar.working_days is empty, so there is no working time; list"),
        ({"calendar.hours": [8, 8]}, "calendar.hours .* no working time; give a first hour"),
        ({"calendar.working_days": ["funday"]}, "choose from mon"),
        ({"calendar.start": "1/3/2027"}, "calendar.start .* give a date"),
        ({"time_unit": ""}, "needs the campaign's time_unit; set"),
        ({"time_unit": "cycles"}, 'cannot count in the time_unit "cycles"'),
        ({"calendar": None}, "is a date, and there is no calendar.start"),
        (
            {"tests[6].release": "2027-05-01"},
            "deadline .2027-03-25. before its release .* give a later deadline",
        ),
        ({"tests[1].deadline": "2027-02-01"}, "before calendar.start"),
        ({"tests[6].penalty": None}, "give it a penalty"),
        ({"chambers[1].settings": None}, "is shared, and has no settings; list"),
        ({"chambers[3].settings": [85]}, "one for each stress"),
        ({"chambers[2].out_of_service": {"start": 9, "end": 3}}, "end before its start"),
        ({"tests[5].changes": {"test.interval": 12}}, '"Lamp" has no interval .* change test.interval'),
        ({"tests[3].changes": {"test.schedules": [[0, 12]]}}, '"Coating" has no interval .* test.schedules'),
        ({"replan": {"result": "gone.json", "now": 3}}, "gone.json: cannot be read"),
        ({"replan": {"result": {}, "now": 3}}, 'replan.result: missing key "schedule"'),
    ],
)
def test_bad_input_is_named_with_its_cure(lab, changes, words):
    with pytest.raises(adtopt.InputError, match=f"working-lab.toml: .*{words}"):
        adtopt.solve(lab.replace(changes))


def test_without_a_calendar_a_deadline_before_its_release_opens_and_is_refused_by_a_solve():
    misdated = adtopt.example("lab-campaign").replace({"tests[1].release": 9000})
    with pytest.raises(adtopt.InputError, match="before its release .9000.; give a later deadline"):
        adtopt.solve(misdated)


@pytest.mark.parametrize(
    ("changes", "named", "harmless"),
    subset(
        [
            (
                {"calendar.max_readings_per_day": 1},
                "max_readings_per_day .1. and its start_together",
                "deadline",
            ),
            (
                {"chambers[2].out_of_service": {"start": 0, "end": 400}},
                '"Oven B" being out of service .* deadline',
                "holidays",
            ),
            (
                {"tests[4].release": "2027-03-08", "tests[5].deadline": "2027-03-12"},
                'deadline of "Lamp".* waiting for',
                "Coating",
            ),
        ],
        slice(2),
    ),
)
def test_limits_that_clash_are_named_and_no_others(lab, changes, named, harmless):
    result = adtopt.solve(lab.replace(changes))
    assert result.status == "infeasible" and re.search(named, result.reason), result.reason
    assert harmless not in result.reason
