"""What a lab should doubt about a custom plan. Each warning names the key that cures it."""

import math

import numpy as np

from adtopt.core.document import counted
from adtopt.core.plans import doubts
from adtopt.core.plans.plan import Group
from adtopt.problems.custom import candidates
from adtopt.problems.custom.instance import CustomInstance
from adtopt.problems.custom.scenarios import PlanningValues
from adtopt.theory.numbers import Z95
from adtopt.theory.paths import ACCELERATIONS, START
from adtopt.theory.transforms import as_measured

FEW_UNITS = 20  # with fewer, the spread between units is estimated too low, and intervals are too short
FAR_PAST = 3  # a mean change, over the one at which a unit fails
TOO_FINE = 1e-4  # the noise of a reading, over the same
WIDE_ERROR = 0.5  # of ln life; from here on, its 95 % interval spans a factor of 7


def about(instance: CustomInstance, added: list[Group], life: float, relative_error: float) -> list[str]:
    groups = [*instance.done_groups, *added]
    degradation, duration = instance.degradation, max(group.times[-1] for group in groups)
    larger = "lower goal.relative_error" if instance.goal.relative_error else "raise cost.budget"
    longer = f"add later times to {instance.test.times_key}, with cost.budget to match"
    readings = sum(group.units * len(group.times) for group in groups)
    notes = [note for model in (instance.base, *instance.models) for note in _about_start(model)][:1]
    notes += doubts.about_sample(readings, instance.parameters, larger)
    notes += _about_unit_effects(instance, groups, larger) + _about_error(relative_error, larger)
    if any(group.units == 1 for group in added):
        notes.append(
            "A group has only one unit, so one odd or broken unit spoils it, and nothing would show that. "
            "Raise test.min_units_per_group, for instance to 3."
        )
    if duration:
        if instance.test.max_change:
            longer += ", and raise test.max_change as far as you trust the model"
        notes += doubts.about_reach(life, duration, _speed(instance, groups, duration), longer)
    notes += _about_changes(instance, [group for group in added if group.times[-1] > 0])
    if duration and "time_power" in degradation.known:
        cure = "take time_power out of degradation.known, so that the test estimates it"
        notes += doubts.about_time_power(degradation.time_power or 1, life, duration, cure)
    if candidates.takes_a_family(instance.test):
        notes.append(
            f"There are more than {candidates.ANY_SUBSET} readouts, so the proof covers a family of their "
            f"subsets: {candidates.FAMILY}. For others, list fewer test.readouts, or give test.schedules."
        )
    return notes


def _about_start(model: PlanningValues) -> list[str]:
    if not model.degradation.start_looks_measured:
        return []
    return [str(model.error(f"Check the scale: {model.degradation.about_start}."))]


def _about_changes(instance: CustomInstance, aged: list[Group]) -> list[str]:
    """The optimiser is drawn to where a model is at its least credible: huge changes, and no noise."""
    if not aged:
        return []
    paths, degradation, notes = instance.base.paths, instance.degradation, []
    s, start = instance.standardised([group.stress for group in aged]), paths.theta[START]
    ends = np.array([[next(time for time in group.times if time > 0), group.times[-1]] for group in aged])
    distance = abs(paths.failure_level - start)
    furthest = start + paths.sign * np.abs(paths.mean(s, ends) - start).max()
    turns_negative = degradation.transform != "log" and furthest < 0 < min(start, paths.failure_level)
    if not instance.test.max_change and (turns_negative or abs(furthest - start) > FAR_PAST * distance):
        value = float(as_measured(degradation.transform, furthest))
        notes.append(
            f"The plan reads where the mean is {value:.4g}, far past the failure level of "
            f"{degradation.failure_level:g}, and its precision takes the model as true all that way. Set "
            "test.max_change to the largest change at which the model was seen to hold."
        )
    least_noise = paths.spread(s, ends).min()
    if not (instance.test.min_change or degradation.error_sd) and least_noise < TOO_FINE * distance:
        cure = "degradation.error_sd, or " * (degradation.process == "wiener")
        notes.append(
            f"The plan counts on a reading with a noise of only {least_noise:.2g}, since the model has no "
            f"reading error. If the instrument cannot resolve that, give {cure}test.min_change."
        )
    return notes


def _about_unit_effects(instance: CustomInstance, groups: list[Group], cure: str) -> list[str]:
    units = sum(group.units for group in groups)
    if units >= FEW_UNITS or not any(map(instance.degradation.estimates, ("start_sd", "rate_cv"))):
        return []
    return [
        "The sample is too small for the large-sample formulas: the spread between units is estimated from "
        f"{counted(units, 'unit')}, so expect intervals that are too short. {cure.capitalize()}, and check "
        "the plan with the simulate command."
    ]


def _about_error(relative_error: float, cure: str) -> list[str]:
    if relative_error < WIDE_ERROR:
        return []
    factor = math.exp(min(2 * Z95 * relative_error, 50))
    return [
        f"The relative error is too large for the estimate to be of much use: its 95 % interval spans a "
        f"factor of {factor:.3g}. {cure.capitalize()}."
    ]


def _speed(instance: CustomInstance, groups: list[Group], duration: float) -> float:
    """The time at use that the most worn group stands for, over the duration."""
    log_gains = (
        instance.standardised([group.stress for group in groups]) @ instance.base.paths.theta[ACCELERATIONS]
    )
    speeds = np.exp((log_gains / (instance.degradation.time_power or 1)).clip(-300, 300))
    return float(max(speeds * [group.times[-1] for group in groups])) / duration
