"""Units typed into cells, replicates, and text files that hide something. The data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import adtopt
from tests import simulated
from tests.custom.oracle import Oracle
from tests.pilot.test_custom_fits import priced

pytestmark = pytest.mark.usefixtures("estimates_alone")

FAULTS = Path(__file__).parent / "faults"
OPTIONS = simulated.SCALE | {"model": "custom", "failure_level": 20}
STRENGTH = OPTIONS | {"use": 25, "max": 80, "failure_level": 90, "quantile": 0.5}
PILOT = pd.read_csv(FAULTS / "pilot.csv").set_axis(["Unit", "Temp", "Time", "Drift"], axis=1)
REPLICATES = pd.read_csv(FAULTS / "replicates.csv")
LIFE = 4922


def life(fitted):
    return fitted.models[0]["life"]["estimate"]


@pytest.fixture
def fit(tmp_path):
    def saved_and_fitted(frame, encoding="utf-8", **options):
        frame.to_csv(tmp_path / "pilot.csv", index=False, encoding=encoding)
        return adtopt.fit(tmp_path / "pilot.csv", **OPTIONS | options)

    return saved_and_fitted


def typed(column, pattern):
    return PILOT[column].map(pattern.format)


@pytest.mark.parametrize(
    ("name", "options"),
    [("unit-in-cell.csv", {}), ("kelvin-twin.csv", {}), ("double-tab.txt", {"value_column": "Strength"})],
)
def test_one_adhesive_in_three_files(name, options):
    fitted = adtopt.fit(FAULTS / name, **STRENGTH, **options)
    plain = pd.read_csv(FAULTS / "kelvin-twin.csv").drop(columns="K")
    assert life(fitted) == pytest.approx(life(adtopt.fit(plain, **STRENGTH)), rel=2e-3)
    assert fitted.models[0]["life"]["lower"] < 10_000 < fitted.models[0]["life"]["upper"]
    assert not fitted.warnings


def test_stresses_in_headers_without_a_unit_name_the_option():
    with pytest.raises(adtopt.InputError, match="--stress 60,70,80"):
        adtopt.fit(FAULTS / "stress-in-header.csv", **STRENGTH)
    assert 7000 < life(adtopt.fit(FAULTS / "stress-in-header.csv", **STRENGTH, stress="60,70,80")) < 14_000


IS_LATE = PILOT["Time"] > 100
SAME = {
    "every cell has its unit": PILOT.assign(
        Temp=typed("Temp", "{} °C"), Time=typed("Time", "{}h"), Drift=typed("Drift", "{} mV")
    ),
    "a zero has none": PILOT.assign(Time=typed("Time", "{} hrs").mask(PILOT["Time"] == 0, "0")),
    "days among hours": PILOT.assign(
        Time=typed("Time", "{} h").mask(IS_LATE, (PILOT["Time"] // 24).map("{} d".format))
    ),
    "hours and minutes": PILOT.assign(Time=typed("Time", "{}:00")),
    "kelvin among celsius": PILOT.assign(
        Temp=typed("Temp", "{}C").mask(IS_LATE, (PILOT["Temp"] + 273.15).map("{:.2f} K".format))
    ),
    "decimal commas": PILOT.assign(Drift=typed("Drift", "{} %").str.replace(".", ",")),
    "the temperature three times": PILOT.assign(
        **{"Temp (K)": PILOT["Temp"] + 273, "1000/K": 1000 / (PILOT["Temp"] + 273.15)}
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_the_life_is_the_same(name, fit):
    fitted = fit(SAME[name])
    assert life(fitted) == pytest.approx(LIFE, abs=0.5) and not fitted.warnings


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (
            PILOT.assign(Drift=typed("Drift", "{} mV").mask(PILOT.index == 4, "0.008 V")),
            {},
            'row 6: .* "0.008 V"',
        ),
        (
            PILOT.assign(Drift=typed("Drift", "{}").mask(PILOT.index == 4, "8 broken")),
            {},
            "row 6: .* not a usable",
        ),
        (
            PILOT.assign(Time=typed("Time", "{} h").mask(PILOT.index == 5, "1 month")),
            {},
            "row 7: .* in one unit",
        ),
        (PILOT.assign(Temp=typed("Temp", "{} V")), {}, "no temperature"),
        (PILOT.assign(Temp=typed("Temp", "{} mA")), {"relation": "power", "unit": "A"}, "--unit is A"),
    ],
)
def test_units_that_disagree_are_refused(frame, options, words, fit):
    with pytest.raises(adtopt.InputError, match=words):
        fit(frame, **options)


@pytest.mark.parametrize("unit", ["%", "%RH", "RH", "percent"])
def test_a_stress_with_a_percent_sign_takes_any_name_for_its_unit(unit, fit):
    options = {"relation": "linear", "unit": unit}
    assert life(fit(PILOT.assign(Temp=typed("Temp", "{}%")), **options)) == life(fit(PILOT, **options))


def test_an_assumed_encoding_is_named(fit):
    notes = " ".join(fit(PILOT.rename(columns={"Drift": "Дрейф"}), "cp1251").notes)
    assert 'assumed to be Windows-1252, which gives "Äðåéô"' in notes


def test_an_invisible_character_does_not_split_a_unit(fit):
    fitted = fit(PILOT.assign(Unit=PILOT["Unit"].mask(PILOT.index == 3, "S1\u200b")))
    assert life(fitted) == pytest.approx(LIFE, abs=0.5)
    assert "U+200B zero width space, is in line 5" in " ".join(fitted.notes)


# Replicates.


def test_the_custom_model_uses_each_replicate():
    fitted = adtopt.fit(FAULTS / "replicates.csv", **OPTIONS, value_column="Drift")
    oracle, height = Oracle(priced(fitted)), 0
    for _, unit in REPLICATES.sort_values("Time (h)").groupby("Unit"):
        law = oracle.moments(oracle.values, [unit["Temperature (degC)"].iloc[0]], unit["Time (h)"].to_numpy())
        height += stats.multivariate_normal(*law).logpdf(unit["Drift"])
    assert fitted.models[0]["log_likelihood"] == pytest.approx(height, abs=1e-6) and not fitted.warnings
    assert fitted.models[0]["life"]["lower"] < LIFE < fitted.models[0]["life"]["upper"]


def test_a_pilot_with_replicates_can_count_as_done():
    problem = priced(adtopt.fit(REPLICATES, **OPTIONS, keep_pilot=True))
    assert [group.times for group in problem.done] == [[0, 24, 72, 168, 336, 504]] * 3


def test_the_plain_fit_takes_their_means_and_names_the_reading_error():
    means = REPLICATES.groupby(["Unit", "Temperature (degC)", "Time (h)"])["Drift"].mean().reset_index()
    fitted, expected = (adtopt.fit(data, **simulated.SCALE) for data in (REPLICATES, means))
    assert fitted.models[0]["aic"] == pytest.approx(expected.models[0]["aic"])
    assert any("reading error" in warning and "--model custom" in warning for warning in fitted.warnings)


def test_replicates_that_no_column_numbers_come_with_a_warning():
    fitted = adtopt.fit(REPLICATES.drop(columns="Replicate"), **OPTIONS)
    assert life(fitted) == pytest.approx(life(adtopt.fit(REPLICATES, **OPTIONS)))
    assert "taken as replicate readings" in fitted.warnings[0]


def test_ids_that_start_again_at_each_stress_may_have_replicates():
    again = REPLICATES.assign(Unit=REPLICATES["Unit"].str[1:].astype(int) % 4)
    assert life(adtopt.fit(again, **OPTIONS)) == pytest.approx(life(adtopt.fit(REPLICATES, **OPTIONS)))


def test_replicates_of_a_destroyed_specimen_are_one_reading():
    data = simulated.custom(np.random.default_rng(0), "destructive").assign(unit=range(90))
    twice = pd.concat(
        [data.assign(rep=1, value=data["value"] - 0.1), data.assign(rep=2, value=data["value"] + 0.1)]
    )
    assert life(adtopt.fit(twice, **OPTIONS)) == pytest.approx(life(adtopt.fit(data, **OPTIONS)))


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (REPLICATES.rename(columns={"Replicate": "Quantity"}), 'column "Quantity" tells them apart'),
        (pd.concat([PILOT, PILOT]), "read twice at time 0"),
    ],
)
def test_rows_that_only_look_like_replicates_are_refused(frame, words):
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.fit(frame, **OPTIONS)
