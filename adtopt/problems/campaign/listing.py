"""List the efficient plans of each test of a campaign, within the campaign's limits."""

from functools import partial

from adtopt.errors import InputError
from adtopt.plans.lists import EfficientPlan
from adtopt.problems.campaign import conflicts
from adtopt.problems.campaign.columns import Columns
from adtopt.problems.campaign.instance import CampaignInstance, Task
from adtopt.schedules.feasible import SLACK
from adtopt.solvers.clock import Clock

HURRIED_EPSILON = 0.02  # for when listing would take over half of the time limit; it widens the gap as much


def columns_of(campaign: CampaignInstance, epsilon: float, clock: Clock) -> list[Columns] | str:
    """Each test's plans, or why there can be no schedule."""
    goal, budget, tasks, listed = campaign.goal, campaign.cost.budget, campaign.tasks, []
    if goal.epsilon is not None:
        epsilon = goal.epsilon
    if not goal.about_loss:  # precision is enforced before the lists are thinned, so the loss needs no care
        epsilon = 1.0
    for task in tasks:
        if clock.interrupted:
            return "interrupted: stopped before any plan was found"
        if not (plans := _plans(campaign, task, epsilon)):
            return conflicts.of_one_test(task, budget, partial(_plans, campaign, task, 1.0))
        listed.append(Columns.of(task, plans))
        time_to_finish = clock.elapsed * (len(tasks) / len(listed) - 1)
        if time_to_finish > clock.remaining / 2 and goal.epsilon is None:
            epsilon = max(epsilon, HURRIED_EPSILON)
    if budget is not None and (least := sum(own.cost.min() for own in listed)) > budget * SLACK:
        return (
            f"cost.budget is {budget:g}, but the cheapest plans that meet each test's limits cost {least:.2f}"
        )
    return listed


def _plans(campaign: CampaignInstance, task: Task, epsilon: float, without: str = "") -> list[EfficientPlan]:
    """The test's efficient plans, within each limit of the campaign except `without`."""
    entry = task.entry
    caps = {
        "cost": None if campaign.cost.budget is None else campaign.cost.budget - entry.fixed_cost,
        "duration": entry.deadline and entry.deadline - entry.release,
        "relative_error": entry.relative_error,
    }
    try:
        return task.problem.efficient_plans(
            epsilon,
            efficient_in=("cost", "duration"),
            windows=None if without == "chambers" else list(task.windows.values()),
            caps={name: cap for name, cap in caps.items() if cap is not None and name != without},
        )
    except InputError as error:
        raise campaign.error(f'test "{entry.name}": {error}') from None
