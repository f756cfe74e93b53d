"""Replanning moves few runs, and the calendar files follow it."""

import json
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import icalendar
import pytest

import adtopt

FILES = Path(__file__).parent / "files"


@pytest.fixture
def events(tmp_path):
    def by_identifier(result):
        adtopt.write_readings(result, path := tmp_path / "events.ics")
        found = icalendar.Calendar.from_ical(path.read_bytes()).walk("VEVENT")
        assert len({event["UID"] for event in found}) == len(found)
        return {event["UID"]: event for event in found}

    return by_identifier


@pytest.fixture
def lab():
    return adtopt.load(FILES / "lab.toml")


def closed(start, end, chamber=1):
    return {f"chambers[{chamber}].out_of_service": [{"start": start, "end": end}]}


def places(rows):
    return {(row["test"], row["run"]): (row["chamber"], row["start"]) for row in rows}


@pytest.mark.slow
def test_an_outage_of_one_hour_moves_at_most_three_runs():
    result = adtopt.solve(adtopt.load(FILES / "short-outage.toml"), gap=0.05)
    last = json.loads((FILES / "short-outage-last.json").read_text())
    before, after = places(last["schedule"]), places(result.schedule)
    moved = {run for run in before | after if before.get(run) != after.get(run)}
    assert 1 <= len(moved) <= 3
    assert moved == {(row["test"], row["run"]) for row in result.changes}
    assert result.objective <= last["objective"] * (1 + 1e-9)


def test_loadings_are_events_and_every_event_has_the_zone(lab, events):
    result = adtopt.solve(lab.replace({"calendar.time_zone": "Europe/Berlin"}))
    found = events(result).values()
    loadings = [event.start for event in found if event["SUMMARY"].startswith("Load")]
    assert sorted(loadings) == [datetime.fromisoformat(row["start_at"]) for row in result.schedule]
    assert len(found) == len(result.schedule) + len(result.readings)
    assert all(8 <= event.start.astimezone(ZoneInfo("Europe/Berlin")).hour <= 17 for event in found)
    assert all(event.start.tzinfo for event in found)


def test_a_moved_event_keeps_its_identifier_and_has_a_higher_sequence(lab, events):
    last, changes = (
        adtopt.solve(lab),
        closed("2027-03-24", "2027-03-31") | {"tests[1].deadline": "2027-04-30"},
    )
    moved = adtopt.solve(lab.replace(changes).replanned(last, now="2027-03-22T09:00"))
    before, after = events(last), events(moved)
    has_moved = {uid: after[uid].start != event.start for uid, event in before.items()}
    assert any(has_moved.values())
    assert all(after[uid]["SEQUENCE"] > before[uid]["SEQUENCE"] for uid in before if has_moved[uid])

    again = events(adtopt.solve(lab.replace(changes).replanned(moved, now="2027-03-22T10:00")))
    assert {uid: e["SEQUENCE"] for uid, e in again.items()} == {
        uid: e["SEQUENCE"] for uid, e in after.items()
    }


@pytest.mark.slow
def test_the_events_of_a_dropped_test_are_cancelled(events):
    two = adtopt.load(FILES / "two.toml")
    last = adtopt.solve(two, gap=0.02)
    broken = two.replace(closed("2027-03-22", "2027-04-30")).replanned(last, now="2027-03-22T08:00")
    result = adtopt.solve(broken, gap=0.02)
    of_b = {uid for uid, event in events(last).items() if event["SUMMARY"].endswith("of B")}
    after = events(result)
    assert of_b and result.left_out == ["B"]
    assert all(after[uid]["STATUS"] == "CANCELLED" and after[uid]["SEQUENCE"] == 1 for uid in of_b)
    assert {row["change"] for row in result.changes if row["test"] == "B"} == {"dropped"}


def test_identifiers_differ_between_campaigns_and_outlast_a_new_title(lab, events):
    later = {"calendar.start": "2027-09-06T08:00", "tests[1].deadline": "2027-10-01"}
    ours, renamed, theirs = (events(adtopt.solve(lab.replace(c))) for c in ({}, {"name": "Spring"}, later))
    assert ours.keys() == renamed.keys()
    assert not ours.keys() & theirs.keys()


def test_one_edited_field_says_that_a_run_began_late(lab):
    last = json.loads((FILES / "last.json").read_text())
    last["schedule"][0]["start_at"] = "2027-03-25T11:00:00"
    result = adtopt.solve(lab.replanned(last, now="2027-03-26T09:00"))
    assert result.schedule[0]["end_at"] == "2027-04-02T11:00:00"
    assert result.readings[0]["at"] == "2027-03-29T11:00:00"


def test_a_started_runs_reading_on_a_new_holiday_is_a_warning(lab):
    def warnings(campaign):
        result = adtopt.solve(campaign.replanned(FILES / "last.json", now="2027-03-26T09:00"))
        return [warning for warning in result.warnings if "2027-03-29" in warning]

    assert not warnings(lab)
    assert warnings(lab.replace({"calendar.holidays": ["2027-03-26", "2027-03-29"]}))


@pytest.mark.parametrize("ovens", [1, 2])
def test_a_run_that_an_outage_hits_resumes_with_its_hours_kept(ovens):
    lot = {"stress": [125], "units": 5, "times": [168, 500]}
    instance = {"problem": "fixed", "stresses": [{"unit": "degC"}], "groups": [lot]}
    campaign = adtopt.Campaign(
        tests=[{"name": "Bake", "due": 500, "late_cost": 24, "instance": instance}],
        chambers=[{"name": f"Oven {k}", "unit": "degC"} for k in range(1, ovens + 1)],
        goal={"objective": "cost"},
        time_unit="h",
    )
    last = adtopt.solve(campaign)
    hit = int(last.schedule[0]["chamber"][-1])
    broken = campaign.replace(closed(100, 160, hit) | {"replan.resume": True})
    result = adtopt.solve(broken.replanned(last, now=100))
    first, second = sorted(result.schedule, key=lambda row: row["start"])
    pause = 60 if ovens == 1 else 0
    assert (first["start"], first["end"], second["start"], second["end"]) == (
        0,
        100,
        100 + pause,
        500 + pause,
    )
    assert (first["chamber"] == second["chamber"]) == (ovens == 1)
    assert [row["time"] for row in result.readings] == [168 + pause, 500 + pause]
    assert result.status == "optimal" and result.objective == pytest.approx(pause)


def test_a_thousand_hours_stay_a_thousand_when_the_clocks_change():
    instance = {"problem": "fixed", "groups": [{"units": 5, "times": [1000]}]}
    campaign = adtopt.Campaign(
        tests=[{"name": "Bake", "chambers": ["Oven"], "instance": instance}],
        chambers=[{"name": "Oven"}],
        calendar={"start": "2027-03-01T08:00", "time_zone": "Europe/Berlin"},
        goal={"objective": "makespan"},
        time_unit="h",
    )
    (run,) = adtopt.solve(campaign).schedule
    assert run["end_at"] == "2027-04-12T01:00:00+02:00"
    start, end = map(datetime.fromisoformat, (run["start_at"], run["end_at"]))
    assert end - start == timedelta(hours=1000)
