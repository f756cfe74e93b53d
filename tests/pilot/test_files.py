"""One simulated data set, saved in the ways that people save them."""

import numpy as np
import pandas as pd
import pytest

import adtopt
from tests import simulated
from tests.simulated import SCALE

pytestmark = pytest.mark.usefixtures("estimates_alone")

DATA = simulated.constant_stress(np.random.default_rng(0)).round(4)
OPTIONS = SCALE | {"process": "gamma", "index": 0.5}
WIDE = DATA.pivot(index="time", columns="unit", values="value")
STRESSES = DATA.groupby("unit")["stress"].first()
ZEROS = DATA[DATA["time"] == 24].assign(time=0, value=0.0)
CSV = DATA.to_csv(index=False)
HEADERS = ["Specimen ID", "Température (°C) temp", "Time [h]", "Stress relaxation (%)"]

SAME = {
    "utf-16 and tabs": (DATA.to_csv(index=False, sep="\t").encode("utf-16"), {}),
    "byte-order mark and CRLF": (CSV.replace("\n", "\r\n").encode("utf-8-sig"), {}),
    "code page and own headers": (DATA.to_csv(index=False, header=HEADERS).encode("cp1252"), {}),
    "decimal comma": (DATA.to_csv(index=False, sep=";", decimal=","), {}),
    "quoted decimal comma": (DATA.to_csv(index=False, decimal=","), {}),
    "a row of units": (CSV.replace("value\n", "value\n-,degC,h,%\n"), {}),
    "spaces": (DATA.to_string(index=False), {}),
    "title and empty rows": (
        "Pilot run, oven 3\n\n" + CSV.upper().replace("\n5,", "\n,,,\n\n5,") + "\n\n",
        {},
    ),
    "shuffled with text ids": (
        DATA.sample(frac=1, random_state=1)
        .assign(unit=lambda d: "U-" + d["unit"].astype(str))
        .to_csv(index=False),
        {},
    ),
    "ids repeated at each stress": (DATA.assign(unit=DATA["unit"] % 4).to_csv(index=False), {}),
    "odd headers": (
        DATA.to_csv(index=False, header=list("abcd")),
        {"unit_column": "A", "stress_column": "2", "time_column": "c"},
    ),
    "rows at time zero": (pd.concat([DATA, ZEROS]).to_csv(index=False), {}),
    "some rows at time zero": (pd.concat([DATA, ZEROS[:5]]).to_csv(index=False), {}),
    "falling from 500": (
        pd.concat([DATA, ZEROS]).assign(value=lambda d: 500 - d["value"]).to_csv(index=False),
        {},
    ),
    "a stated start": (DATA.assign(value=DATA["value"] + 7).to_csv(index=False), {"start": 7}),
    "wide with an option": (WIDE.to_csv(), {"stress": STRESSES.tolist()}),
    "wide with stresses in the headers": (
        WIDE.rename(columns=lambda unit: f"Unit {unit} ({STRESSES[unit]} °C)").to_csv(),
        {},
    ),
    "wide with a row of stresses": (
        pd.concat([STRESSES.to_frame().T, WIDE]).add_prefix("S").rename_axis("Hours").to_csv(),
        {},
    ),
}


def fit_of(content, folder, **options):
    (folder / "pilot.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return adtopt.fit(folder / "pilot.csv", **OPTIONS | options)


def assert_same(fit):
    expected = adtopt.fit(DATA, **OPTIONS).models[0]
    assert [fit.models[0][key] for key in ("acceleration", "aic")] == pytest.approx(
        [expected["acceleration"], expected["aic"]]
    )


@pytest.mark.parametrize("name", SAME)
def test_the_fit_is_the_same(name, tmp_path):
    assert_same(fit_of(SAME[name][0], tmp_path, **SAME[name][1]))


def test_a_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "pilot.xlsx") as book:
        DATA.to_excel(book, sheet_name="Readings", index=False, startrow=2, startcol=1)
        WIDE.to_excel(book, sheet_name="Pivot")
    assert_same(adtopt.fit(path, **OPTIONS, sheet="Readings"))
    with pytest.raises(adtopt.InputError, match="several sheets .*--sheet"):
        adtopt.fit(path, **OPTIONS)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (DATA.assign(value=DATA["value"].mask(DATA.index == 8)), "1 empty reading(s) in row 10"),
        (DATA.drop(index=8), "Unit 2 has no row at time 96"),
        (DATA.assign(value=5000 - DATA["value"]), "start from their first reading"),
        (DATA.assign(remark="ok"), 'Not used: column "remark"'),
        (
            DATA.assign(value=DATA["value"].mask(DATA.index == 8, 0)),
            "ruled out by unit 2 at time 96 (row 10). Wiener is fitted",
        ),
    ],
)
def test_what_was_assumed_is_reported(data, words, tmp_path):
    fit = fit_of(data.to_csv(index=False), tmp_path)
    assert words in " ".join(fit.notes + fit.warnings)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CSV + "3,60,48,1.0\n", "rows 15, 74: unit 3 is read twice at time 48"),
        (CSV + "3,60,500,broken\n", 'row 74: column "value" has "broken"'),
        (CSV + "3,60,,9\n", 'row 74: column "time" is empty'),
        (CSV + "3,60,-1,9\n", "row 74: the time is negative"),
        (CSV + "30,-300,1,9\n", "row 74: the stress must lie above -273.15"),
        (CSV * 4 + "3,60,500,9,9,9\n", "cannot be split"),
        (
            DATA.assign(hours=DATA["time"]).to_csv(index=False),
            "could each hold the time; name one with --time-column",
        ),
        (DATA.rename(columns={"stress": "oven"}).to_csv(index=False), "--stress-column"),
        (DATA.assign(value=[f"1,{n:03}" for n in range(72)]).to_csv(index=False, sep=";"), "--decimal"),
        (DATA.to_csv(index=False, header=False), "has no header"),
        ("unit,stress,time,value\n", "no readings"),
        ("", "is empty"),
        (b"PK\x03\x04 not a workbook", "not a readable xlsx"),
        (DATA.assign(value=0).to_csv(index=False), "no model fits"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_bad_files_are_refused_by_row_and_cause(content, words, tmp_path):
    with pytest.raises(adtopt.InputError, match=f"pilot.csv: .*{words}"):
        fit_of(content, tmp_path)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(200_000_000)
    with pytest.raises(adtopt.InputError, match="limit of 100 MB"):
        adtopt.fit(tmp_path / "huge.csv", **SCALE)
