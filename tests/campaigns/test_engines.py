"""The engines of a campaign, each on its own: pooled peers, the grid of room, annealing, cases and cores."""

import math
import os
import signal
from contextlib import closing
from itertools import product

import numpy as np
import pytest

import adtopt
from adtopt.campaign.lab.profile import Placement
from adtopt.campaign.lab.room_grid import RoomGrid
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.preparation import workload_of
from adtopt.campaign.pricing.workload import placements_of
from adtopt.campaign.search import coolings, tuning
from adtopt.campaign.search.cases import Cases
from adtopt.campaign.search.solving import CampaignSolver
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.other_cores import OtherCores
from adtopt.solvers.interface.request import Request
from benchmarks.campaigns import in_a_real_lab
from benchmarks.real_labs import like_the_working_lab
from tests.campaigns.labs import GRID, RULES, small_lab
from tests.campaigns.oracle import Lab
from tests.random_instances import seeds, subset


def with_a_peer(campaign):
    first, *others = campaign.to_dict()["chambers"]
    return campaign.replace({"chambers": [first, first | {"name": "Peer"}, *others[: len(others) - 1]]})


def rooted(campaign, gap=1e-3):
    """Its search after the first schedules and the bound, or None if it has no schedule by then."""
    problems = [task.problem for task in campaign.tasks]
    model_solver = CampaignSolver(workload_of(campaign, 1e-4), problems, Request(gap=gap))._start()
    if model_solver is None or not model_solver.best.schedules:
        return None
    model_solver.search.relax(Clock())
    return model_solver.search


def first_rooted(seed, rule, objective="weighted-loss", change=lambda campaign: campaign):
    labs = (change(small_lab(own, rule, objective)) for own in range(100 * seed, 100 * seed + 100))
    return next((campaign, search) for campaign in labs if (search := rooted(campaign)))


@pytest.mark.parametrize("seed", seeds(2, 30))
def test_shared_ovens_that_are_alike_keep_the_optimum(seed):
    campaign = with_a_peer(small_lab(seed, "shared"))
    assert workload_of(campaign, 0.01).lab.centres[1].first_peer
    result, best = adtopt.solve(campaign), Lab(campaign).optimum()
    assert (result.objective or math.inf) == pytest.approx(best, rel=1.1e-3)
    assert best == math.inf or result.bound <= best * (1 + 1e-7)


def test_pooling_them_keeps_the_value_of_the_master():
    data = in_a_real_lab(8, 3, rules=["calendar", "shared"]).to_dict()
    shared = data["chambers"][1] | {"capacity": 12}
    chambers = [shared, shared | {"name": "Peer"}, data["chambers"][2]]
    search = rooted(adtopt.Campaign(**data | {"chambers": chambers}), gap=0.01)
    pooled, bound = search.root
    apart = Master(search.workload, pooled.aim, pooled.scale, pooled.resources.edges, {}, None)
    apart.resources.pools_peers = False
    search.generator.over_pools(apart, 1e-3 * pooled.value, Clock())
    assert bound.value <= apart.value <= pooled.value * 1.002
    assert bound.prices.of_cells > 0.1 * bound.value and len(pooled.cuts) < len(apart.cuts)


@pytest.mark.parametrize("rule", ["shared", "daily", "room", "outage", "all"])
@pytest.mark.parametrize("seed", seeds(2, 30))
def test_the_grid_has_the_room_that_a_profile_has(seed, rule):
    rng, campaign = np.random.default_rng(seed), small_lab(seed, rule)
    workload = workload_of(with_a_peer(campaign) if seed % 2 else campaign, 0.01)
    lab, profile = workload.lab, workload.profile({})
    for test in workload.tests:
        test.sample(hurried=False)
    places = list({place.pooled: None for test in workload.tests for place in test.places})
    exact, coarse = (RoomGrid(lab, places, np.arange(0.0, 241, step)) for step in (GRID, 4 * GRID))
    fitted = []
    for _ in range(120):
        place, start, length = rng.choice(len(places)), GRID * rng.integers(30), GRID * rng.integers(1, 6)
        units = int(rng.integers(1, 1 + max(1, min(3, places[place].centre.capacity))))
        run = Placement(places[place], start, start + length, units, lab.patterns.of_length(float(length)))
        peers = [run.place._replace(centre=peer) for peer in lab.peers[run.place.centre]]
        fits = any(profile.has_room_for(run._replace(place=peer)) for peer in peers)
        found = exact.snuggest(run)
        assert bool(found) == fits >= bool(coarse.snuggest(run))
        stretches = exact.stretches(run.place, np.array([run.start]), np.array([run.end]))
        assert fits == (
            exact.room(run.place.centre, stretches)[0] >= units and profile.has_readings_for([run])
        )
        if found:
            assert profile.has_room_for(found)
            profile.book(found)
            exact.book([found])
            coarse.book([found])
        fitted.append(fits)
    assert any(fitted) and not all(fitted)


@pytest.mark.parametrize("rule", subset(RULES, slice(1, None, 2)))
@pytest.mark.parametrize("seed", seeds(1, 20))
def test_annealing_keeps_to_every_rule(seed, rule, monkeypatch):
    campaign, search = first_rooted(
        seed, rule, ("weighted-loss", "cost")[(seed + RULES.index(rule)) % 3 // 2]
    )
    first, lab = search.best.objective, Lab(campaign)
    monkeypatch.setattr(tuning, "FEWEST_STEPS", 100)
    coolings.Coolings(search, OtherCores(1)).run(Clock())
    annealed = search.best.schedule
    assert lab.optimum() * (1 - 1e-9) <= search.best.objective <= first
    assert search.workload.profile({}).has_room_for_all(placements_of(annealed.values()))
    for test, column in annealed.items():
        earliest, latest = search.workload.span(test, annealed)
        assert all(earliest <= run.start and run.end <= latest for run in placements_of([column]))
        assert column is None or search.workload.is_consistent(column, search.workload.profile({}))


@pytest.mark.parametrize("rule", subset(RULES, slice(0, None, 3)))
@pytest.mark.parametrize("seed", seeds(1, 30))
def test_no_case_has_a_bound_above_the_optimum(seed, rule, monkeypatch):
    campaign, search = first_rooted(seed, rule, change=with_a_peer if seed % 3 == 2 else lambda lab: lab)
    monkeypatch.setattr(search, "dive_in_a_case", lambda *_: None)  # so that no good schedule hides a fault
    cases = Cases(search, lab_divisions=math.inf)
    for _ in range(12):
        if cases.tree:
            cases.solve_one(Clock())
    assert search.best.bound <= Lab(campaign).optimum() * (1 + 1e-7)


@pytest.mark.parametrize("seed", seeds(1, 20))
def test_a_hurried_glance_gives_a_valid_bound(seed):
    campaign, _ = first_rooted(seed, "shared")
    problems = [task.problem for task in campaign.tasks]
    search = CampaignSolver(workload_of(campaign, 1e-4), problems, Request())._start().search
    search.glance(Clock(), is_hurried=True)
    assert 0 < search.best.bound <= Lab(campaign).optimum() * (1 + 1e-7)


def test_cases_close_a_gap_that_the_master_leaves(capsys):
    result = adtopt.solve(like_the_working_lab(15), gap=0.02, log=True, threads=1)
    log = capsys.readouterr().err
    root = float(log.split("column generation: a bound of ")[1].split(",")[0])
    assert result.status == "optimal" and root < 0.95 * result.objective and "the whole model" not in log


def test_one_thread_repeats_its_result_whatever_the_steps_take(monkeypatch):
    def solved(seconds_a_look):
        ticks = iter(range(10**9))
        monkeypatch.setattr(Clock, "_now", lambda _: seconds_a_look * next(ticks))
        return adtopt.solve(like_the_working_lab(10), gap=0.04, threads=1)

    quick, slow = solved(0.0), solved(1.0)
    assert quick.status == "optimal" and (quick.bound, quick.schedule) == (slow.bound, slow.schedule)


def test_another_core_finds_what_this_one_would():
    def annealed(threads):
        search = rooted(in_a_real_lab(4, 2), gap=0.05)
        with closing(OtherCores(threads)) as other_cores:
            turns = coolings.Coolings(search, other_cores)
            turns.steps = 40
            if other_cores.count:
                turns.begin(turns.steps, Clock())
                turns.collect(Clock())
            else:
                turns.run(Clock())
        assert search.workload.profile({}).has_room_for_all(placements_of(search.best.schedule.values()))
        return [search.workload.value(schedule) for schedule in search.best.schedules]

    beside, here = annealed(2), annealed(1)
    assert beside == here and len(here) > 2


def test_a_search_goes_on_without_a_core_that_is_lost():
    with closing(OtherCores(3)) as other_cores:
        for _ in range(2):
            other_cores.begin(bool, Clock())
        processes = list(other_cores._processes)
        os.kill(processes[0].pid, signal.SIGTERM)
        assert other_cores.results(Clock()) == [True] and other_cores.count == 0
    assert all(process.returncode is not None for process in processes)


@pytest.mark.parametrize("threads", [0, -1, 1.5, True, "2", 1000])
def test_threads_are_a_small_whole_number(threads):
    with pytest.raises(adtopt.InputError, match="threads is .*give a whole number"):
        adtopt.solve(adtopt.example("led-gamma-budget"), threads=threads)


def test_the_solvers_own_option_says_the_same():
    for given, limit in product(("1", 1), (None, 5)):
        request = Request.checked(None, None, limit, {"threads": given})
        assert (request.threads, request.is_repeatable) == (1, limit is None)
    assert Request.checked(None, None, None, {"threads": 0}).threads is None
