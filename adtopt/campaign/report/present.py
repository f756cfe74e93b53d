"""The tables and sentences of a campaign."""

from dataclasses import dataclass
from typing import Any

from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.report.gantt import gantt
from adtopt.core.document import Chart, Notes, Part, Table, labelled, percent, rounded, show, with_unit
from adtopt.core.plans.plan import for_reading
from adtopt.problems.result import Result

MOST_READINGS = 400  # rows in a report
_SETTINGS = (
    "The bound covers every plan on the listed stress settings. Where a constant-stress test lists none, "
    "it has 21 evenly spaced ones, its best stresses on its own, and the chambers' settings and ends of "
    "range."
)


@dataclass(frozen=True)
class CampaignPresentation:
    campaign: CampaignInstance

    @property
    def objective_name(self) -> str:
        has_penalties = any(entry.optional for entry in self.campaign.tests)
        return self.campaign.goal.objective.replace("-", " ") + " and penalties" * has_penalties

    def table(self, result: Result) -> Table:
        return Table.of("Schedule", result.schedule)

    def describe(self, result: Result) -> list[Part]:
        scope = Notes("Scope of the proof", [_SETTINGS])
        plans = [*self._plans(result), self._other_blocks(result)]
        return [*plans, self._schedule(result), self._totals(result), scope]

    def _plans(self, result: Result) -> list[Part]:
        unit, plans, groups = self.campaign.common_time_unit, [], []

        for name, plan in ((name, result.plans[name]) for name in result.tests):
            keys = "stress", "units", "inspections", "interval", "duration", "cost"
            fields = {key: getattr(plan, key) for key in keys}
            if plan.groups is not None:
                fields["units"] = plan.total_units
                groups.append(f"{name}: {for_reading('groups', plan['groups'], unit) or 'nothing more'}.")
            cells = {
                key.capitalize(): for_reading(key, rounded(value, 5), unit) for key, value in fields.items()
            }
            error = percent(result.tests[name]["relative_error"])
            plans.append({"Test": name, **cells, "Relative error": error})
        penalties = {task.name: task.penalty for task in self.campaign.tasks}
        left_out = [(name, penalties[name]) for name in result.left_out]
        unrun = Table("Left out", left_out, ["Test", "Penalty"])

        return [Table.of("Plans", plans), Notes("Groups of the custom plans", groups), unrun]

    def _other_blocks(self, result: Result) -> Table:
        others = {name: plan.to_dict() for name, plan in result.plans.items() if name not in result.tests}
        cells = (
            {key: for_reading(key, value, "") for key, value in plan.items()} for plan in others.values()
        )
        return Table.of(
            "Other blocks", [{"block": name} | row for name, row in zip(others, cells, strict=True)]
        )

    def _when(self, time: float) -> object:
        working_time = self.campaign.working_time
        return time if working_time is None else f"{working_time.moment(time):%a %Y-%m-%d %H:%M}"

    def _time_label(self, name: str) -> str:
        return name if self.campaign.calendar else labelled(name, self.campaign.common_time_unit)

    def _stress(self, row: dict[str, Any]) -> str:
        named = (chamber for chamber in self.campaign.chambers if chamber.name == row["chamber"])
        chamber = next(named, None)
        if chamber and chamber.stresses and row["set_point"]:
            levels = zip(row["set_point"], chamber.ranges, strict=True)
            return ", ".join(f"{level:.4g} {stress.unit}" for level, stress in levels if level is not None)
        if row["start"] == row["end"]:
            return "unaged"
        ends = dict.fromkeys(f"{row[key]:.4g}" for key in ("lowest_stress", "stress") if row[key] is not None)
        return f"{' to '.join(ends)} {row['unit']}" if ends else "accelerated"

    def _schedule(self, result: Result) -> Table:
        runs = [
            {
                "Chamber": row["chamber"] or "(none: at use)",
                "Test": row["test"],
                self._time_label("Start"): self._when(row["start"]),
                self._time_label("End"): self._when(row["end"]),
                "Units": row["units"],
                "Stress": self._stress(row),
            }
            | ({"Started": row["started"]} if "started" in row else {})
            for row in result.schedule
        ]
        return Table.of("Schedule, verified outside the solver", runs)

    def _totals(self, result: Result) -> Table:
        budget = self.campaign.cost.budget
        totals = [("Weighted loss", result.weighted_loss), ("Worst loss", result.worst_loss)]
        totals += [("Penalties", result.penalty)] * bool(result.left_out)
        totals.append(
            ("Cost", show(float(result.cost)) + ("" if budget is None else f" of {show(float(budget))}"))
        )
        totals.append(("Makespan", with_unit(result.makespan, self.campaign.common_time_unit)))
        return Table("Totals", totals)

    def appendix(self, result: Result) -> list[Part]:
        campaign = self.campaign
        notes = [
            "All tests share one unit of time and one currency.",
            "A chamber that is not shared holds one run at a time, and is set up before each. "
            "A run at use stress needs no chamber.",
            "No run is interrupted or split between chambers. The runs of one test need not be simultaneous, "
            "unless it has start_together.",
        ]
        if any(chamber.shared for chamber in campaign.chambers):
            notes.append("Opening a shared chamber for one run does not disturb the others.")
        if campaign.calendar is None:
            notes.append(
                "Units may be loaded and read at any hour. Add a [calendar] to keep to working time."
            )
            return [Notes("Assumptions", notes)]
        notes.append("A reading takes no time, and a set-up needs no one present. The clocks never change.")
        rows = [
            (self._when(row["time"]), row["test"], row["chamber"], row["units"]) for row in result.readings
        ]
        title = "Readings" + f": the first {MOST_READINGS} of {len(rows)}" * (len(rows) > MOST_READINGS)
        readings = Table(title, rows[:MOST_READINGS], ["At", "Test", "Chamber", "Units"])
        return [readings, Notes("Assumptions", notes)]

    def charts(self, result: Result) -> list[Chart]:
        return [gantt(self.campaign, result)]
