"""Fits of life tests: against SurPyval, in each program's layout, and on to the next plan."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import surpyval
from scipy import stats

import adtopt
from tests import simulated
from tests.random_instances import seeds, subset

OPTIONS = simulated.SCALE | {"model": "life-test"}
LIVES = simulated.lives(np.random.default_rng(1))
STEPS = ((60, 600, 80), (60, 1000, 100))
EDGES = np.array([0, 100, 250, 500, 1000, 1500])


def inspected(lives):
    """Counts in intervals. A survivor's has no end."""
    has_failed = lives["Status"] == "failed"
    place = EDGES.searchsorted(lives["Hours"])
    ends = {
        "Start": np.where(has_failed, EDGES[place - 1], 1500),
        "End": np.where(has_failed, EDGES[place], np.nan),
    }
    rows = pd.DataFrame({"Temperature": lives["Temperature"]} | ends)
    return rows.groupby(list(rows), dropna=False).size().rename("Freq").reset_index()


def best(data, **options):
    return adtopt.fit(data, **OPTIONS | options).models[0]


@pytest.mark.parametrize("distribution", ["weibull", "lognormal"])
@pytest.mark.parametrize("is_timed", [True, False], ids=["timed", "inspected"])
def test_the_fit_is_surpyvals(distribution, is_timed):
    if is_timed:
        data, counts = LIVES, None
        times, censoring = data["Hours"].to_numpy(), 1 * (data["Status"] == "censored").to_numpy()
    else:
        data = inspected(LIVES)
        counts, has_end = data["Freq"].to_numpy(), data["End"].notna()
        censoring = np.select([~has_end, data["Start"] == 0], [1, -1], 2)
        times = data[["Start", "End"]].to_numpy(copy=True)
        times[censoring == 1, 1] = 1500
        times[censoring == -1, 0] = times[censoring == -1, 1]
    law = surpyval.Weibull if distribution == "weibull" else surpyval.LogNormal
    stress = simulated.standardised(data[["Temperature"]].to_numpy())
    theirs = surpyval.AFT(law).fit(x=times, c=censoring, n=counts, Z=stress)
    ours = best(data, distribution=distribution)
    assert ours["log_likelihood"] == pytest.approx(-theirs.neg_ll(), abs=1e-3)
    assert theirs.ff([ours["life"]["estimate"]], Z=[[0]]) == pytest.approx(0.1, rel=5e-3)
    assert ours["acceleration"] == pytest.approx(abs(theirs.params[-1]), rel=1e-3)


def as_lists(lives):
    failed, survived = (lives[lives["Status"] == mark].reset_index() for mark in ("failed", "censored"))
    return pd.DataFrame(
        {
            "failures": failed["Hours"],
            "failure_stress": failed["Temperature"],
            "right_censored": survived["Hours"],
            "right_censored_stress": survived["Temperature"],
        }
    )


SURVIVED = LIVES["Status"] == "censored"
PLAIN = LIVES.drop(columns="Status")
COUNTED = LIVES.groupby(list(LIVES)).size().rename("Quantity").reset_index()
LAYOUTS = {
    "JMP, with a censor code": PLAIN.assign(Censor=1 * SURVIVED),
    "JMP, with two times": pd.DataFrame(
        {
            "Temp": LIVES["Temperature"],
            "Time Left": LIVES["Hours"],
            "Time Right": LIVES["Hours"].mask(SURVIVED),
        }
    ),
    "Minitab, with letters": PLAIN.assign(Censor=np.where(SURVIVED, "C", "F")),
    "Minitab, with 0 for a survivor": PLAIN.assign(Censor=1 - SURVIVED),
    "Minitab, with stars": pd.DataFrame(
        {
            "Temp": LIVES["Temperature"],
            "Start": LIVES["Hours"],
            "End": LIVES["Hours"].astype(str).mask(SURVIVED, "*"),
        }
    ),
    "reliability, as lists": as_lists(LIVES),
    "reliability, as XCN": COUNTED.rename(columns={"Hours": "event time", "Status": "censoring code"})
    .rename(columns={"Quantity": "number of events"})
    .replace({"failed": "F", "censored": "C"}),
    "with counts": COUNTED,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_fit(layout, tmp_path):
    LAYOUTS[layout].to_csv(tmp_path / "lives.csv", index=False)
    found = best(tmp_path / "lives.csv", distribution="weibull")
    assert found["log_likelihood"] == pytest.approx(best(LIVES, distribution="weibull")["log_likelihood"])


def test_the_likelihood_of_steps_is_scipys():
    lives = simulated.lives(np.random.default_rng(2), STEPS, units=60)
    found, height = best(lives, distribution="weibull"), 0

    def rate_at(level):
        return np.exp(found["acceleration"] * simulated.standardised(level) - found["log_scale_at_use"])

    for before, time, status, step, after in lives.itertuples(index=False):
        law, exposure = (
            stats.weibull_min(found["shape"]),
            simulated.exposure_at((before, step, after), time, rate_at),
        )
        rate = rate_at(before if time <= step else after)
        height += law.logpdf(exposure) + np.log(rate) if status == "failed" else law.logsf(exposure)
    assert found["log_likelihood"] == pytest.approx(height)
    assert found["acceleration"] == pytest.approx(3.5, abs=2.5 * found["standard_errors"]["acceleration"])


@pytest.mark.parametrize("distribution", subset(["weibull", "lognormal"], slice(1)))
def test_the_interval_covers_the_truth(distribution):
    """Of 10 sound intervals, fewer than 7 cover about once in 1,000 tries."""
    covered = []
    for seed in seeds(10, 300):
        lives = simulated.lives(np.random.default_rng(seed), units=12, distribution=distribution)
        interval = adtopt.fit(lives, **OPTIONS).life_across_models
        covered.append(interval["lower"] < simulated.life_at_use(distribution) < interval["upper"])
    assert np.mean(covered) >= (0.7 if len(covered) == 10 else 0.92)


@pytest.mark.parametrize("data", [LIVES, inspected(LIVES), simulated.lives(np.random.default_rng(3), STEPS)])
def test_the_written_instance_has_the_fitted_life_and_a_proved_plan(data):
    fitted = adtopt.fit(data, **OPTIONS)
    problem = adtopt.LifeTest(**tomllib.loads(fitted.instance()) | {"cost": {"per_unit": 1, "budget": 80}})
    assert problem.estimate == pytest.approx(fitted.models[0]["life"]["estimate"])
    assert adtopt.solve(problem).status == "optimal"


def test_the_verdict_and_the_report(tmp_path):
    life = best(LIVES)["life"]["estimate"]
    verdicts = [adtopt.fit(LIVES, **OPTIONS, target_life=life * share).verdict for share in (0.4, 3)]
    assert [verdict["state"] for verdict in verdicts] == ["passed", "unlikely"]
    adtopt.write_report(adtopt.fit(LIVES, **OPTIONS), tmp_path / "fit.html")
    assert "probability plot" in (tmp_path / "fit.html").read_text(encoding="utf-8")


def test_one_condition_has_scipys_fit():
    hot = LIVES[LIVES["Temperature"] == 100]
    shape, _, scale = stats.weibull_min.fit(hot["Hours"], floc=0)
    found = adtopt.fit(hot.drop(columns="Temperature"), model="life-test", distribution="weibull").models[0]
    assert [found["shape"], np.exp(found["log_scale"])] == pytest.approx([shape, scale], rel=1e-4)


def test_a_second_way_to_fail_is_warned_of():
    lives = simulated.lives(np.random.default_rng(4), units=80)
    is_hot = lives["Temperature"] == 100
    lives.loc[is_hot, "Hours"] = 5 * (lives.loc[is_hot, "Hours"] / 200) ** 3
    warnings = " ".join(adtopt.fit(lives, **OPTIONS).warnings)
    assert "Lack of fit in stress" in warnings and "Lack of fit in spread" in warnings


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (LIVES.assign(Status="censored"), "no unit has failed"),
        (
            LIVES.assign(
                Status=np.where(LIVES["Temperature"] < 100, "censored", "failed"),
                Hours=LIVES["Hours"].clip(upper=900),
            ),
            "too few failures",
        ),
        (LIVES.assign(Status="maybe"), "not understood.*--censored"),
        (LIVES.assign(Hours=-LIVES["Hours"]), "negative"),
        (LIVES.assign(Count=1.5), "no number of units"),
        (LIVES.assign(**{"Step at": 50, "Temperature after": 70}), "the stress falls"),
        (LIVES.assign(**{"Step at": 50}), "no new stress"),
        (inspected(LIVES).assign(End=50), "ends before it starts"),
        (LIVES.drop(columns="Hours"), "--time-column"),
    ],
)
def test_bad_input(data, words):
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.fit(data, **OPTIONS)
