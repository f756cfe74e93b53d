"""The first paragraph of a campaign's report: what is late, what changes, and what holds the lab back."""

from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.report import usage
from adtopt.core.document import counted, figure, percent
from adtopt.errors import listed
from adtopt.problems.result import Result

MOST_NAMED = 5  # tests in one sentence
FEW_MOVES = 3  # runs
WORTH_NAMING = 0.01  # of the objective: the least that a bottleneck is worth


def conclusion(campaign: CampaignInstance, result: Result) -> list[str]:
    sentences = (
        _lateness(result),
        _extent(campaign, result),
        _precision(result),
        _changes(campaign, result),
        _bottleneck(campaign, result),
    )
    return list(filter(None, sentences))


def _some_of(things: list[str]) -> str:
    others = len(things) - MOST_NAMED
    return listed([*things[:MOST_NAMED], f"{others} more"] if others > 1 else things)


def _lateness(result: Result) -> str:
    with_a_date = {name: row["days_late"] for name, row in result.tests.items() if row.get("due") is not None}
    late = sorted((name for name, days in with_a_date.items() if days), key=lambda name: -with_a_date[name])
    if not late:
        return "No test ends after its due date." if with_a_date else ""
    amounts = [f"{name} by {_days(with_a_date[name])}" for name in late]
    which = f"{len(late)} of {len(result.tests)} tests" if len(result.tests) > 1 else "The test"
    head = f"{which} end{'s' * (len(late) == 1)} late"
    cost = f", at a cost of {figure(result.late_cost)}" if result.late_cost else ""
    return f"{head}{cost}: {_some_of(amounts)}."


def _days(days: float) -> str:
    return f"{days:.1f} days" if days >= 1 else f"{24 * days:.2g} h"


def _extent(campaign: CampaignInstance, result: Result) -> str:
    if not result.schedule:
        return "Every test is left out."
    time, unit = campaign.working_time, campaign.common_time_unit
    end = f"on {time.moment(result.makespan):%a %d %B %Y}" if time else f"at {figure(result.makespan)} {unit}"
    cost = f", and the tests cost {figure(result.cost)}" if result.cost else ""
    left_out = f" Left out: {_some_of(result.left_out)}." if result.left_out else ""
    which = f"The last of {len(result.schedule)} runs" if len(result.schedule) > 1 else "The only run"
    return f"{which} ends {end.strip()}{cost}.{left_out}"


def _precision(result: Result) -> str:
    rows = result.tests.items()
    errors = {name: row.get("scheduled_relative_error", row["relative_error"]) for name, row in rows}
    errors = {name: error for name, error in errors.items() if error}
    if not errors:
        return ""
    worst = max(errors, key=errors.__getitem__)
    which = f"The least precise estimate, that of {worst}," if len(errors) > 1 else f"The estimate of {worst}"
    return f"{which} has a standard error of {percent(errors[worst])}."


def _changes(campaign: CampaignInstance, result: Result) -> str:
    if (changes := result.details.get("changes")) is None:
        return ""
    if not changes:
        return "Nothing changes from the last schedule."
    tests = _some_of(list(dict.fromkeys(row["test"] for row in changes)))
    could_be_calmer = sum(row["change"] == "moved" for row in changes) > FEW_MOVES and not campaign.move_cost
    cure = " To move fewer, set replan.move_cost, or widen the gap." if could_be_calmer else ""
    return f"The last schedule changes in {counted(len(changes), 'run')}, of {tests}.{cure}"


def _bottleneck(campaign: CampaignInstance, result: Result) -> str:
    """That of which a second would be worth most. With no such prices, the busiest is named as just that."""
    worth = {row["resource"]: row["estimate"] for row in result.details.get("marginal_worth", ())}
    busy = {usage.chamber_like(name): (name, share) for name, share in result.utilisation.items()}
    at_work = result.details.get("resource_utilisation", {})
    busy |= {usage.resource(name): (name, share) for name, share in at_work.items()}
    sizes = {usage.BUDGET: campaign.cost.budget, usage.ROOM: campaign.room_at_use}
    sizes[usage.READINGS] = campaign.calendar.max_readings_per_day if campaign.calendar else None
    gains = {key: worth.get(key, 0.0) for key in busy}
    gains |= {key: worth.get(key, 0.0) * size for key, size in sizes.items() if size}
    dearest = max(gains, key=lambda key: (gains[key], busy.get(key, ("", 0))[1]))
    if gains[dearest] <= WORTH_NAMING * abs(result.objective or 0):
        name, share = max(reversed(busy.values()), key=lambda pair: pair[1])  # at a tie, not a chamber
        if not share:
            return ""
        return f"The busiest part of the lab is {_with_its_load(campaign, result, name, share)}."
    if dearest not in busy:
        return f"The bottleneck is {dearest}, at {figure(sizes[dearest] or 0)}."
    return f"The bottleneck is {_with_its_load(campaign, result, *busy[dearest])}."


def _with_its_load(campaign: CampaignInstance, result: Result, name: str, share: float) -> str:
    words = f"{name}, in use for {100 * share:.0f} % of its time"
    weeks = [week for week in usage.weeks(campaign, result.readings) if week.resource == name and week.there]
    if len(weeks) < 2:
        return words
    peak = max(weeks, key=lambda week: round(week.worked / week.there, 3))
    monday = f"{peak.monday.day} {peak.monday:%B}"
    return f"{words}, and for {figure(peak.worked)} of its {figure(peak.there)} h in the week of {monday}"
