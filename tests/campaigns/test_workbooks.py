"""A campaign from a workbook, and its result as one."""

import json
from pathlib import Path

import icalendar
import openpyxl
import pytest

import adtopt


@pytest.fixture
def book(run):
    assert run("example", "--output", "lab.xlsx").status == 0
    return openpyxl.load_workbook("lab.xlsx")


def cell(sheet, heading, row=2):
    """Under a heading of a list, or beside that of a setting."""
    found = next(cell for cells in sheet.iter_rows() for cell in cells if cell.value == heading)
    return sheet.cell(row, found.column) if found.row == 1 else found.offset(column=1)


def records(sheet):
    header, *rows = sheet.values
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_the_template_is_the_example(book):
    read, example = adtopt.load("lab.xlsx"), adtopt.example("lab-quarter")
    assert read.chambers == example.chambers and read.resources == example.resources
    assert read.working_time.hours == example.working_time.hours
    assert read.working_time.holidays == example.working_time.holidays
    for ours, theirs in zip(read.tasks, example.tasks, strict=True):
        assert (ours.name, ours.release, ours.due) == (theirs.name, theirs.release, theirs.due)
        assert ours.reading == theirs.reading
        assert ours.problem.to_dict() == theirs.problem.to_dict()


def test_a_template_replaces_no_file(book, run):
    ran = run("example", "--output", "lab.xlsx")
    assert ran.status and "exists already" in ran.err


def test_one_command_gives_a_report_a_workbook_and_a_calendar(book, run):
    names = "=1+1", "<b>Oven</b>"
    cell(book["Tests"], "Test", 4).value, cell(book["Chambers"], "Chamber").value = names
    cell(book["Tests"], "Test", 4).data_type = "s"
    book.save("lab.xlsx")
    outputs = (
        "--report",
        "lab.html",
        "--workbook",
        "out.xlsx",
        "--readings",
        "lab.ics",
        "--output",
        "out.json",
    )
    assert run("solve", "lab.xlsx", "--time-limit", 3, *outputs).status == 0
    result, out = json.loads(Path("out.json").read_text()), openpyxl.load_workbook("out.xlsx")

    assert {"Summary", "Schedule", "Work list", "Lateness", "Utilisation"} <= set(out.sheetnames)
    runs = sorted((row["Test"], row["Units"]) for row in records(out["Schedule"]))
    assert runs == sorted((row["test"], row["units"]) for row in result["schedule"])
    lateness = {row["Test"]: row["Days late"] for row in records(out["Lateness"])}
    assert lateness == pytest.approx(
        {name: row["days_late"] for name, row in result["tests"].items()}, abs=0.01
    )
    cells = [cell for sheet in out for row in sheet.iter_rows() for cell in row]
    assert set(names) <= {cell.value for cell in cells}
    assert not [cell for cell in cells if cell.data_type == "f"]

    report = Path("lab.html").read_text(encoding="utf-8")
    assert names[1] not in report and "&lt;b&gt;Oven" in report
    assert report.index(f"The last of {len(runs)} runs ends") < report.index("<figure")
    events = icalendar.Calendar.from_ical(Path("lab.ics").read_bytes()).walk("VEVENT")
    assert len(events) == len(result["schedule"]) + len(result["readings"])


def test_the_input_is_never_overwritten(book, run):
    before = Path("lab.xlsx").read_bytes()
    assert run("solve", "lab.xlsx", "--time-limit", 0, "--workbook", "lab.xlsx").status
    assert Path("lab.xlsx").read_bytes() == before


@pytest.mark.parametrize(
    ("sheet", "heading", "value", "words"),
    [
        ("Tests", "Units", "many", "Units"),
        ("Tests", "Units", -3, "units"),
        ("Tests", "Units", None, "is missing"),
        ("Tests", "Read at", "500; 168", "do not rise"),
        ("Tests", "Due", "soon", "date"),
        ("Tests", "Due", "20 Apr 2027", "give a date"),
        ("Tests", "Due", "#REF!", "mend its formula"),
        ("Tests", "Late cost", "=1+1", "no saved value"),
        ("Tests", "Needs", "Testre", "Tester"),
        ("Tests", "After", "Nobody", "Nobody"),
        ("Tests", "Stress", "125/85", "a level of each stress"),
        ("Chambers", "Capacity", 0, "capacity"),
        ("Chambers", "Shared", "perhaps", "yes"),
        ("Chambers", "Out of service", "2027-03-15 to", "2027-03-15 to"),
        ("Resources", "Hours", "7 to noonish", "07:00"),
        ("Calendar", "Time zone", "Berlin", "Europe/Berlin"),
        ("Campaign", "Objective", "profit", "cost"),
    ],
)
def test_an_error_names_its_sheet_and_its_cell(book, run, sheet, heading, value, words):
    (edited := cell(book[sheet], heading)).value = value
    book.save("lab.xlsx")
    ran = run("solve", "lab.xlsx", "--time-limit", 0)
    assert ran.status == 2 and "Traceback" not in ran.err
    assert "lab.xlsx" in ran.err and f'sheet "{sheet}", cell {edited.coordinate}' in ran.err
    assert words in ran.err


def test_a_clash_says_when_there_was_no_time_to_narrow_it(book):
    cell(book["Tests"], "Stress unit").value = "V"
    book.save("lab.xlsx")
    hurried, full = (str(adtopt.solve(adtopt.load("lab.xlsx"), time_limit=limit)) for limit in (0, 60))
    assert "holidays" in hurried and "harmless" in hurried
    assert '"V"' in full and "holidays" not in full and "harmless" not in full


def test_a_slip_in_a_heading_is_refused_and_any_other_heading_is_a_warning(book, run):
    book["Tests"].cell(1, 30).value = "Customer"
    book.save("lab.xlsx")
    warnings = run("solve", "lab.xlsx", "--time-limit", 0, "--json").json["warnings"]
    assert any('"Customer"' in warning for warning in warnings)
    cell(book["Tests"], "Deadline", 1).value = "Dedline"
    book.save("lab.xlsx")
    assert 'did you mean "Deadline"' in run("solve", "lab.xlsx").err


def test_a_time_may_name_its_own_unit(book):
    cell(book["Chambers"], "Setup time").value = "90 min"
    book.save("lab.xlsx")
    assert adtopt.load("lab.xlsx").chambers[0].setup_time == 1.5
