"""Workbooks are read as Excel shows them. Those in faults/ are simulated, and most hold pilot.csv."""

import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.styles import Font

import adtopt
from adtopt.core.workbooks.formats import NumberFormat
from tests import simulated

pytestmark = pytest.mark.usefixtures("estimates_alone")

FAULTS = Path(__file__).parent / "faults"
OPTIONS = simulated.SCALE | {"model": "custom", "failure_level": 20}
PILOT = pd.read_csv(FAULTS / "pilot.csv")
WIDE = PILOT.pivot(index="Time (h)", columns="Unit", values="Drift")[PILOT["Unit"].unique()]
LIFE = 4922
COLUMNS_IN_VOLTS = ["Unit", "Stress", "Time (h)", "Drift"]


def life(fitted):
    return fitted.models[0]["life"]["estimate"]


def sheet_of(rows):
    sheet = openpyxl.Workbook().active
    for row in rows:
        sheet.append(list(row))
    return sheet


def long_sheet(frame=PILOT):
    return sheet_of([frame.columns, *frame.to_numpy().tolist()])


def wide_sheet():
    return sheet_of([["Time (h)", *WIDE.columns], *WIDE.reset_index().to_numpy().tolist()])


@pytest.fixture
def fit(tmp_path):
    def saved_and_fitted(sheet, **options):
        sheet.parent.save(tmp_path / "pilot.xlsx")
        return adtopt.fit(tmp_path / "pilot.xlsx", **OPTIONS | options)

    return saved_and_fitted


@pytest.fixture
def fit_as_csv(tmp_path):
    """As Excel saves it: a merged range has its value in its first cell."""

    def saved_and_fitted(sheet):
        pd.DataFrame(sheet.values, dtype=object).to_csv(tmp_path / "pilot.csv", header=False, index=False)
        return adtopt.fit(tmp_path / "pilot.csv", **OPTIONS)

    return saved_and_fitted


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("pilot.csv", "72 readings of 12 units"),
        ("percent.xlsx", '"0.87 %" is 0.87'),
        ("hidden-rows.xlsx", "Hidden or filtered rows are not read: rows 74, 75"),
        ("hidden-condition.xlsx", 'Hidden sheets are not read: "70 °C void"'),
        ("hidden-sheet.xlsx", 'Hidden sheets are not read: "Lists"'),
        ("merged-both.xlsx", "72 readings of 12 units"),
        ("merged-wide-deg.xlsx", "stress from the headers"),
        ("elapsed.xlsx", "72 readings of 12 units"),
    ],
)
def test_the_same_pilot_gives_the_same_life(name, words):
    fitted = adtopt.fit(FAULTS / name, **OPTIONS)
    assert life(fitted) == pytest.approx(LIFE, abs=0.5)
    assert words in " ".join(fitted.notes) and not fitted.warnings


def test_a_humidity_in_percent_cells():
    stresses = {
        "relation": ["arrhenius", "power"],
        "unit": ["degC", "%RH"],
        "use": [40, 50],
        "max": [100, 85],
    }
    fitted = adtopt.fit(
        FAULTS / "percent-rh.xlsx", **OPTIONS | stresses, stress_column=["Temperature (degC)", "RH"]
    )
    assert life(fitted) == pytest.approx(11_440, abs=5)


def test_a_format_at_the_far_corner_is_no_cell():
    assert "54 readings of 9 units" in " ".join(
        adtopt.fit(FAULTS / "formatted-last-cell.xlsx", **OPTIONS).notes
    )


def test_a_value_at_the_far_corner_is_named(fit):
    sheet = long_sheet()
    sheet["XFD1048576"] = "x"
    with pytest.raises(adtopt.InputError, match="row 1048576"):
        fit(sheet)


@pytest.mark.parametrize(
    ("code", "shown"),
    [
        ("General", 0.25),
        ("0.00E+00", 0.25),
        ("#,##0.00_);[Red](#,##0.00)", 0.25),
        ('_(* #,##0.00_);_(* \\(#,##0.00\\);_(* "-"??_);_(@_)', 0.25),
        ("0.0%", "25 %"),
        ("[Blue]0.00\\ %;[Red]-0.00\\ %", "25 %"),
        ('0.0"%"', "0.25 %"),
        ("0.0\\%", "0.25 %"),
        ('0 "°C"', "0.25 °C"),
        ('General" h"', "0.25 h"),
        ("#,##0.0,", 0.00025),
    ],
)
def test_what_a_format_shows(code, shown):
    assert NumberFormat.of(code).shown(0.25) == shown


def test_a_column_that_is_only_partly_in_percent_is_refused(fit):
    sheet = long_sheet(PILOT.assign(Drift=PILOT["Drift"] / 100))
    for (cell,) in sheet["D2:D40"]:
        cell.number_format = "0.00%"
    with pytest.raises(adtopt.InputError, match="rows 41, .* may be a fraction"):
        fit(sheet)


def test_a_format_may_spell_the_unit_of_a_stress_in_its_own_way(fit):
    scale, sheet = {"relation": "power", "unit": "V"}, long_sheet(PILOT.set_axis(COLUMNS_IN_VOLTS, axis=1))
    plain = fit(sheet, **scale)
    for cell in sheet["B"][1:]:
        cell.number_format = '0 "volt"'
    formatted = fit(sheet, **scale)
    assert life(formatted) == life(plain)
    assert any('"volt"' in note for note in formatted.notes)


def test_an_acceptance_pilot_in_percent_cells_keeps_its_fit(fit):
    data = simulated.acceptance(np.random.default_rng(0))
    sheet = long_sheet(data)
    for cell in sheet["D"][1:]:
        cell.number_format = "0.000%"
    expected = adtopt.fit(data, model="acceptance").models[0]["standard_rate"]
    assert fit(sheet, model="acceptance", failure_level=None).models[0]["standard_rate"] == pytest.approx(
        expected
    )


# Merged cells.


def merged_down():
    sheet = long_sheet()
    for first in range(2, 74, 6):
        sheet.merge_cells(f"A{first}:A{first + 5}")
    for first in range(2, 74, 24):
        sheet.merge_cells(f"B{first}:B{first + 23}")
    return sheet


def merged_times():
    sheet = long_sheet(PILOT.sort_values("Time (h)", kind="stable"))
    for first in range(2, 74, 12):
        sheet.merge_cells(f"C{first}:C{first + 11}")
    return sheet


def merged_across(label=None, levels=("60 °C", "80 °C", "100 °C")):
    sheet = wide_sheet()
    sheet.insert_rows(1, 2)
    sheet["A1"], sheet["A2"] = "Pilot run 3", label
    sheet.merge_cells("A1:M1")
    for area, level in zip(("B2:E2", "F2:I2", "J2:M2"), levels, strict=True):
        sheet[area[:2]] = level
        sheet.merge_cells(area)
    return sheet


def merged_both_ways():
    sheet = merged_across("Time (h)")
    sheet.merge_cells("A2:A3")
    return sheet


def merged_in_rows():
    frame = PILOT.pivot(
        index=["Temperature (degC)", "Unit"], columns="Time (h)", values="Drift"
    ).reset_index()
    sheet = long_sheet(frame[["Unit", *frame.columns.drop("Unit")]])
    for first in (2, 6, 10):
        sheet.merge_cells(f"B{first}:B{first + 3}")
    return sheet


MERGED = {
    "ids and stresses": merged_down,
    "times": merged_times,
    "stresses over the units": merged_across,
    "a row of stresses with units": lambda: merged_across("Temperature"),
    "a row of bare stresses": lambda: merged_across("Temperature", (60, 80, 100)),
    "a header over two rows": merged_both_ways,
    "a row for each unit": merged_in_rows,
}


@pytest.mark.parametrize("name", MERGED)
def test_merged_cells_and_the_same_sheet_as_csv(name, fit, fit_as_csv):
    for fitted in (fit(MERGED[name]()), fit_as_csv(MERGED[name]())):
        assert life(fitted) == pytest.approx(LIFE, abs=0.5) and not fitted.warnings


def test_bare_numbers_over_the_units_are_not_ignored(fit):
    with pytest.raises(adtopt.InputError, match="--stress 60,60,60,60,80,"):
        fit(merged_across(levels=(60, 80, 100)))


def test_stresses_that_leave_a_unit_out_are_not_ignored(fit):
    with pytest.raises(adtopt.InputError, match='such as "80 °C" and "100 °C", but not one for each unit'):
        fit(merged_across(levels=(None, "80 °C", "100 °C")))


def test_a_column_of_remarks_is_no_unit(fit):
    sheet = merged_across()
    sheet["N3"], sheet["N5"] = "Remarks", "door open for 5 min"
    assert life(fit(sheet)) == pytest.approx(LIFE, abs=0.5)


def test_one_merged_range_among_typed_cells(fit):
    sheet = long_sheet()
    sheet.merge_cells("A8:A13")
    assert life(fit(sheet)) == pytest.approx(LIFE, abs=0.5)


def test_a_forgotten_id_is_not_taken_for_a_merged_one():
    with pytest.raises(adtopt.InputError, match='row 7: column "Unit" is empty'):
        adtopt.fit(PILOT.assign(Unit=PILOT["Unit"].mask(PILOT.index == 6)), **OPTIONS)


# What is hidden.


def test_a_hidden_unit_is_left_out_and_named(fit):
    sheet = merged_across()
    sheet.column_dimensions["F"].hidden = True  # it is the first under "80 °C"
    fitted = fit(sheet)
    assert life(fitted) == pytest.approx(life(adtopt.fit(PILOT[PILOT["Unit"] != "S5"], **OPTIONS)))
    assert 'Hidden columns are not read: column "S5".' in fitted.notes


def test_a_hidden_column_counts_only_if_it_is_named_or_needed(fit):
    sheet = long_sheet(PILOT.assign(Reading=PILOT["Drift"] * 2))
    sheet.column_dimensions["B"].hidden = sheet.column_dimensions["E"].hidden = True
    fitted = fit(sheet)
    assert life(fitted) == pytest.approx(LIFE, abs=0.5)
    assert 'Hidden columns are read where they are needed: column "Temperature (degC)".' in fitted.notes
    assert life(fit(sheet, value_column="5", failure_level=40)) == pytest.approx(LIFE, abs=0.5)


def test_an_error_says_what_was_hidden(fit):
    sheet = long_sheet()
    sheet.row_dimensions.group(5, 73, hidden=True)
    with pytest.raises(adtopt.InputError, match=r"(?s)too few readings.*Hidden or filtered rows"):
        fit(sheet)


def test_a_hidden_sheet_can_be_named():
    fitted = adtopt.fit(FAULTS / "hidden-condition.xlsx", **OPTIONS, sheet="70 °C void")
    assert 'The stress, 70, is taken from the title of sheet "70 °C void".' in fitted.notes


def test_a_value_that_is_struck_through_is_warned_of(fit):
    sheet = long_sheet()
    sheet["D9"].font = Font(strike=True)
    assert "struck through, in D9" in fit(sheet).warnings[0]


# Formulas and times.


def test_formulas_with_no_saved_value_are_refused():
    with pytest.raises(adtopt.InputError, match="rows 5, 6, .* no saved value; open the file .* save it"):
        adtopt.fit(FAULTS / "formula-late.xlsx", **OPTIONS)


@pytest.mark.parametrize("cell", ["A3", "B3", "C3", "D1"])
def test_so_is_one_in_any_cell_that_is_read(cell, fit):
    sheet = long_sheet()
    sheet[cell] = "=A2"
    with pytest.raises(adtopt.InputError, match="no saved value"):
        fit(sheet)


def test_one_that_is_not_read_does_no_harm(fit):
    sheet = long_sheet()
    sheet.append(["Average", None, None, "=AVERAGE(D2:D73)"])
    assert life(fit(sheet)) == pytest.approx(LIFE, abs=0.5)


@pytest.mark.parametrize(("saved", "is_calculated"), [(b"<v>0</v>", False), (b"<v>5.14</v>", True)])
def test_a_placeholder_of_zero_is_no_saved_value(saved, is_calculated, tmp_path):
    sheet = long_sheet()
    sheet["D5"] = "=5.14*1"
    sheet.parent.save(tmp_path / "bare.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "bare.xlsx") as bare,
        zipfile.ZipFile(tmp_path / "pilot.xlsx", "w") as book,
    ):
        for name in bare.namelist():
            book.writestr(name, bare.read(name).replace(b"<v />", saved).replace(b"<v></v>", saved))
    if is_calculated:
        assert life(adtopt.fit(tmp_path / "pilot.xlsx", **OPTIONS)) == pytest.approx(LIFE, abs=0.5)
    else:
        with pytest.raises(adtopt.InputError, match="row 5: .* no saved value"):
            adtopt.fit(tmp_path / "pilot.xlsx", **OPTIONS)


@pytest.mark.parametrize("code", ["[h]:mm", "h:mm", "d hh:mm"])
def test_elapsed_times_in_any_format(code, fit):
    sheet = long_sheet(PILOT.assign(**{"Time (h)": PILOT["Time (h)"] / 24}))
    for cell in sheet["C"][1:]:
        cell.number_format = code
    assert life(fit(sheet)) == pytest.approx(LIFE, abs=0.5)


def test_dates_in_a_workbook_that_counts_from_1904(fit):
    dates = [datetime(2026, 2, 20) + timedelta(hours=hours) for hours in PILOT["Time (h)"]]
    sheet = long_sheet(PILOT.assign(**{"Time (h)": dates}).rename(columns={"Time (h)": "Date"}))
    sheet.parent.epoch = datetime(1904, 1, 1)
    assert life(fit(sheet)) == pytest.approx(LIFE, abs=0.5)
