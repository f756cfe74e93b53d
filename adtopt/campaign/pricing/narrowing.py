"""The limits that an analyst's rules imply for one test or one day, which the search keeps as its own."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adtopt.campaign.catalogues.catalogue import Catalogue, Job
from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.campaign.rules import names
from adtopt.campaign.rules.names import Name
from adtopt.campaign.rules.rulebook import Rules

MANY_READINGS = 10**6  # in a day: a limit that makes the search count them
SLACK = 1 + 1e-9


def ruled(job: Job, test: int, rules: Rules, horizon: float) -> Job:
    """With the analyst's weight and penalty in place of the file's."""

    def least(kind: str) -> float:
        return rules.range_of(Name(kind, test))[0]

    def most(kind: str, of: int | None = test) -> float:
        return rules.range_of(Name(kind, of))[1]

    is_optional = job.optional and not least(names.SELECTED)
    is_priced_by_run = rules.use(*names.TIMES, names.USES, test=test) or rules.use(names.MAKESPAN)
    wants_more = rules.push(
        names.LOSS, names.COST, names.UNITS, names.END, names.DAYS_LATE, names.MOVES, names.USES, test=test
    )
    wants_more |= rules.press(names.START, test=test) or rules.push(*names.LEVELS, *names.BY_DAY)
    has_due_date = job.due < math.inf
    day = rules.campaign.day if has_due_date else 1.0
    latest = job.due + most(names.DAYS_LATE) * day - job.late_already
    return replace(
        job,
        centres=tuple(centre for centre in job.centres if not rules.keep_out(test, centre.chambers)),
        release=max(job.release, least(names.START)),
        deadline=min(job.deadline, horizon, latest, most(names.END), most(names.MAKESPAN, None)),
        weight=float(rules.objective.weights[test]),
        penalty=float(rules.objective.penalties[test]) if is_optional else math.inf,
        late_rate=float(rules.objective.late_costs[test]) / day * has_due_date,
        move_cost=float(rules.objective.move_costs[test]),
        most_cost=min(job.most_cost, most(names.COST) - job.fixed_cost),
        most_loss=most(names.LOSS) * SLACK,
        is_measured=rules.use(names.LOSS, names.COST, names.UNITS, test=test) or rules.use(names.WORST_LOSS),
        is_priced_by_run=is_priced_by_run,
        wants_more=wants_more,
        wants_more_loss=rules.push(names.LOSS, test=test) or rules.push(names.WORST_LOSS),
    )


def with_counted_readings(rules: Rules) -> tuple[WorkingTime, np.ndarray]:
    """A working time that has a daily limit, and how much of that the rules close on each day."""
    time = rules.campaign.working_time
    assert time is not None
    days = range(time.day_of(rules.horizon) + 1)
    allowed = np.array([rules.range_of(Name(names.READINGS, day=day))[1] for day in days])
    limit = min(time.most_readings, max(1, allowed.max()), MANY_READINGS)
    return replace(time, most_readings=limit), np.maximum(0, limit - allowed)


def time_for_all(tests: Sequence[Catalogue]) -> float:
    """By then, each test could have had the longest plan of its sample, with one run after another."""
    lab = tests[0].lab
    events = [time for test in tests for time in (test.job.release, test.job.deadline)]
    events += [end for centre in lab.centres for _, end in centre.outages]
    events += [run.end for run, _ in lab.started]
    time, setup = max(event for event in events if event < math.inf), max(c.setup for c in lab.centres)
    for plans in (test.sample(hurried=False) for test in tests):
        time += ((lab.patterns.lengths[plans.pattern] + setup) * (plans.units > 0)).sum(axis=0).max(initial=0)
    return float(time)
