"""Files as labs keep them. Those in faults/ are simulated, and most hold the six lamps of clean.csv."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adtopt

pytestmark = pytest.mark.usefixtures("estimates_alone")

FAULTS = Path(__file__).parent / "faults"
OPTIONS = {"relation": "arrhenius", "unit": "degC", "use": 40, "max": 105, "threshold": 30}
CELLS = {"use": 25, "max": 55, "threshold": 0.6}
BOTH = CELLS | {"relation": ["arrhenius", "linear"], "unit": ["degC", "%"], "use": [25, 30], "max": [55, 90]}
CLEAN = pd.read_csv(FAULTS / "clean.csv")
START = pd.Timestamp("2025-03-01")
DATES = START + pd.to_timedelta(CLEAN["Hours"], unit="h")


def fit(source, **options):
    return adtopt.fit(FAULTS / f"{source}.csv" if isinstance(source, str) else source, **OPTIONS | options)


def saved(frame, folder, **how):
    frame.to_csv(path := folder / "pilot.csv", index=False, **how)
    return path


def said(fitted):
    return " ".join([*fitted.notes, *fitted.warnings, fitted.verdict.get("verdict", "")])


def assert_clean(fitted, tolerance=1e-3):
    best = fitted.models[0]
    assert fitted.model == "constant-stress" and best["process"] == "gamma"
    assert [best["log_drift_at_use"], best["acceleration"]] == pytest.approx([-8.545, 3.230], abs=tolerance)


@pytest.mark.parametrize(
    ("name", "tolerance", "words"),
    [
        ("clean", 1e-3, "24 increments of 6 units"),
        ("total-row", 1e-3, "Left out row 32 as a summary (Total)"),
        ("kelvin-header", 1e-3, "is converted to degC"),
        ("logged-temperature", 0.03, "taken as constant at"),
        ("ids-reused-staggered", 0.01, "of 6 units"),
        ("dates-as-times", 1e-3, "hours from each unit's first date"),
    ],
)
def test_the_six_lamps(name, tolerance, words):
    assert_clean(fitted := fit(name), tolerance)
    assert words in said(fitted) and not fitted.warnings


SAME = {
    "cells": CLEAN.rename(columns={"Unit": "Cell"}),
    "batches": CLEAN.rename(columns={"Unit": "Batch"}),
    "a batch beside the specimen": CLEAN.rename(columns={"Unit": "Specimen"}).assign(
        Batch=np.arange(30) // 15
    ),
    "fahrenheit": CLEAN.assign(Temperature=CLEAN["Temperature"] * 1.8 + 32).rename(
        columns={"Temperature": "Temp (°F)"}
    ),
    "timedeltas": CLEAN.assign(Hours=DATES - START).rename(columns={"Hours": "Elapsed"}),
    "timestamps": CLEAN.assign(Hours=DATES).rename(columns={"Hours": "Date"}),
    "later ovens": CLEAN.assign(Hours=DATES + pd.to_timedelta(CLEAN["Temperature"], unit="D")).rename(
        columns={"Hours": "Date"}
    ),
    "a spreadsheet's serial dates": CLEAN.assign(Hours=45_717 + CLEAN["Hours"] / 24).rename(
        columns={"Hours": "Date"}
    ),
    "a date beside the hours": CLEAN.assign(Date=DATES),
    "day first": CLEAN.assign(Hours=DATES.dt.strftime("%d.%m.%Y %H:%M")).rename(columns={"Hours": "Date"}),
    "month first": CLEAN.assign(Hours=DATES.dt.strftime("%m/%d/%Y %H:%M")).rename(columns={"Hours": "Time"}),
    "means by oven": pd.concat([CLEAN, CLEAN[1:3].assign(Unit="Mean (65 °C)")]),
    "a row for each lamp": CLEAN.pivot(
        index=["Unit", "Temperature"], columns="Hours", values="Degradation"
    ).reset_index(),
    "the same with units": (
        CLEAN.pivot(index=["Unit", "Temperature"], columns="Hours", values="Degradation")
        .add_suffix(" h")
        .reset_index()
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_other_forms_of_them_as_a_frame_a_text_file_and_a_workbook(name, tmp_path):
    SAME[name].to_excel(tmp_path / "pilot.xlsx", index=False)
    for source in (SAME[name], saved(SAME[name], tmp_path), tmp_path / "pilot.xlsx"):
        if name == "timedeltas" and getattr(source, "suffix", "") == ".xlsx":
            continue  # pandas saves them as plain numbers of days
        assert_clean(fitted := fit(source))
        assert not fitted.warnings


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("title", ["{} °C", "Oven {}C", "{}"])
def test_a_sheet_for_each_condition(title, wide, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "pilot.xlsx") as book:
        pd.DataFrame({"Key": ["lot", "run"], "Entry": [4, 5]}).to_excel(book, sheet_name="About", index=False)
        for level, own in CLEAN.assign(Unit=np.arange(30) // 5 % 2 + 1).groupby("Temperature"):
            table = (
                own.pivot(index="Hours", columns="Unit", values="Degradation")
                .add_prefix("Lamp ")
                .reset_index()
            )
            (table if wide else own.drop(columns="Temperature")).to_excel(
                book, sheet_name=title.format(level), index=False
            )
    assert_clean(fitted := fit(path))
    assert "Not used: About" in said(fitted)


@pytest.mark.parametrize("names", [("Raw", "Corrected"), ("1", "2")])
def test_two_sheets_of_the_same_conditions_are_not_added_up(names, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "pilot.xlsx") as book:
        for name in names:
            CLEAN.to_excel(book, sheet_name=name, index=False)
    with pytest.raises(adtopt.InputError, match="name one with --sheet"):
        fit(path)


@pytest.mark.parametrize("name", ["summary-columns", "units-in-rows"])
def test_five_leds(name):
    best = (fitted := fit(name)).models[0]
    assert best["process"] == "inverse-gaussian" and best["log_drift"] == pytest.approx(-7.488, abs=1e-3)
    assert "of 5 units" in said(fitted)


def test_a_threshold_is_said_to_be_a_change_and_a_level_may_stand_for_it():
    assert "a fall of 70, to 30" in (fitted := fit("threshold-as-level", threshold=70)).verdict["verdict"]
    assert "--failure-level" in said(fitted)
    assert "threshold = 30" in fit("threshold-as-level", threshold=None, failure_level=70).instance()
    with pytest.raises(adtopt.InputError, match="the paths fall from 100"):
        fit("threshold-as-level", threshold=None, failure_level=130)


@pytest.mark.parametrize("name", ["two-stresses-wide", "two-stresses-long"])
def test_a_second_stress_is_warned_of_and_can_be_fitted(name):
    assert "second stress" in fit(name, **CELLS).warnings[0]
    both = fit(name, **BOTH, stress_column=["Temperature", "SOC"])
    assert both.model == "custom" and not any("second stress" in warning for warning in both.warnings)
    assert both.models[0]["degradation"]["acceleration"][0] == pytest.approx(1.2, abs=0.2)


@pytest.mark.parametrize("name", ["destructive", "destructive-with-ids"])
def test_destructive_readings_take_the_custom_model(name):
    table, errors = ((fitted := fit(name)).models[0][key] for key in ("degradation", "standard_errors"))
    assert fitted.model == "custom" and "destructive = true" in fitted.instance()
    assert abs(table["acceleration"] - 2) < 3 * errors["acceleration"]
    assert abs(table["time_power"] - 0.5) < 3 * errors["time_power"]


@pytest.mark.parametrize(
    ("name", "words"), [("measurement-error", "reading error"), ("unit-variation", "between units")]
)
def test_the_plain_fit_names_what_it_leaves_out(name, words):
    fitted = fit(name, threshold=3)
    assert any(words in warning and "--model custom" in warning for warning in fitted.warnings)
    assert fitted.to_dict().get("accelerate") is None


def test_the_custom_fit_mends_those():
    life = fit("measurement-error", threshold=3, model="custom").models[0]["life"]
    assert life["lower"] < 8606 < life["upper"]
    errors = fit("unit-variation", model="custom", time_power=1).models[0]["standard_errors"]
    assert errors["log_drift"] == pytest.approx(0.115, rel=0.1)


def test_an_estimated_power_that_a_plan_would_take_as_exact_is_warned_of():
    assert "relative error of 19.7 %" in said(fit("time-power-taken-as-known", time_power="estimate"))


WANDERING = CLEAN["Temperature"] + np.tile([0, 3, -3, 2, -2], 6)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (CLEAN.assign(Hours=[f"01/{k:02}/2025" for k in range(1, 6)] * 6), "--date-order"),
        (CLEAN.assign(Hours=DATES.astype(str).mask(CLEAN.index == 3, "soon")), 'row 5: .* "soon"'),
        (CLEAN.assign(Temperature=CLEAN["Temperature"] + 273.15), "look like kelvin"),
        (CLEAN.assign(Temperature=WANDERING), "scatter or steps"),
        (CLEAN.rename(columns={"Unit": "Slot"}), '"Slot" may be; name it with --unit-column'),
        (CLEAN.assign(Unit=CLEAN["Temperature"]), "read twice .* --destructive"),
        (CLEAN.rename(columns={"Hours": "Date"}), "numbers and not dates"),
        (CLEAN.assign(RH=50), "repeat that, --relation"),
        (CLEAN.assign(Unit="Average"), "only summaries"),
    ],
)
def test_an_ambiguous_file_stops_and_names_the_option(frame, words, tmp_path):
    with pytest.raises(adtopt.InputError, match=words):
        fit(saved(frame, tmp_path))


def test_steps_that_come_back_to_a_level_stay_one_path():
    stress, rng = np.tile([60, 100], 6), np.random.default_rng(0)
    rises = np.where(stress == 60, 1, 3) + 0.2 * rng.normal(size=(4, 12))
    data = pd.DataFrame(
        {"unit": np.repeat(range(4), 12), "stress": np.tile(stress, 4), "time": np.tile(range(1, 13), 4)}
    )
    assert fit(data.assign(value=rises.cumsum(axis=1).ravel())).model == "step-stress"


def test_an_ods_file_gets_a_clear_word(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "pilot.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    with pytest.raises(adtopt.InputError, match="save it as xlsx or CSV"):
        fit(path)
