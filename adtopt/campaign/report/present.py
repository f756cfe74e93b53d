"""The tables and sentences of a campaign."""

from dataclasses import dataclass
from typing import Any

from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.report import gantt
from adtopt.campaign.report.conclusion import conclusion
from adtopt.core.document import Chart, Notes, Part, Table, labelled, percent, rounded, show, with_unit
from adtopt.core.plans.plan import for_reading
from adtopt.errors import listed
from adtopt.problems.result import Result

MOST_READINGS = 400  # rows in a report
_ANY_HOUR = "Units may be loaded and read at any hour. Add a [calendar] to keep to working time."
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
        campaign = self.campaign
        charges = {
            "penalties": any(entry.optional for entry in campaign.tests),
            "lateness": any(entry.late_cost for entry in campaign.tests),
            "moves": bool(campaign.move_cost),
        }
        goal = campaign.goal.objective.replace("-", " ")
        goals = [goal] if self._has_losses or not campaign.goal.about_loss else []
        return listed([*goals, *filter(charges.get, charges)]) or "nothing is at stake"

    @property
    def _has_losses(self) -> bool:
        return not all(task.is_fixed for task in self.campaign.tasks)

    def conclusion(self, result: Result) -> list[str]:
        return conclusion(self.campaign, result)

    def table(self, result: Result) -> Table:
        return Table.of("Schedule", result.schedule)

    def describe(self, result: Result) -> list[Part]:
        news = [self._due_dates(result), self._changes(result)]
        plans = [*self._plans(result), self._other_blocks(result)]
        scope = Notes("Scope of the proof", [_SETTINGS] * self._has_losses)
        return [*news, *plans, self._schedule(result), self.totals(result), scope]

    def _due_dates(self, result: Result) -> Table:
        dated = [(name, row) for name, row in result.tests.items() if row.get("due") is not None]
        rows = [
            {
                "Test": name,
                self._time_label("Due"): self._due(name),
                self._time_label("End"): self._when(row["end"]),
                "Days late": round(row["days_late"], 2) or None,
                "Late cost": rounded(row["late_cost"], 5) or None,
            }
            for name, row in sorted(dated, key=lambda pair: (-pair[1]["days_late"], pair[1]["due"]))
        ]
        return Table.of("Due dates, the latest test first", rows)

    def _due(self, test: str) -> object:
        task = next(task for task in self.campaign.tasks if task.name == test)
        return f"{task.entry.due:%a %Y-%m-%d}" if task.is_due_on_a_day else self._when(task.due)

    def _changes(self, result: Result) -> Table:
        def booking(chamber: str | None, start: float | None) -> str | None:
            return None if start is None else f"{chamber or 'at use'}, {show(self._when(start))}"

        rows = [
            (
                row["test"],
                row["run"],
                ", ".join(row["what"]) or row["change"],
                booking(row["last_chamber"], row["last_start"]),
                booking(row["chamber"], row["start"]),
            )
            for row in result.details.get("changes", ())
        ]
        return Table("Changes from the last schedule", rows, ["Test", "Run", "Change", "Was", "Is"])

    def _plans(self, result: Result) -> list[Part]:
        """Those of the tests that are optimised."""
        unit, plans, groups = self.campaign.common_time_unit, [], []
        for name, precision in result.tests.items():
            if precision["loss"] is None:
                continue
            plan = result.plans[name]
            keys = "stress", "units", "inspections", "interval", "duration", "cost"
            fields = {key: getattr(plan, key) for key in keys}
            if plan.groups is not None:
                fields["units"] = plan.total_units
                groups.append(f"{name}: {for_reading('groups', plan['groups'], unit) or 'nothing more'}.")
            cells = {
                key.capitalize(): for_reading(key, rounded(value, 5), unit) for key, value in fields.items()
            }
            cells["Relative error"] = percent(precision["relative_error"])
            if "scheduled_relative_error" in precision:
                cells["As scheduled"] = percent(precision["scheduled_relative_error"])
            plans.append({"Test": name, **cells})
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
        return time if working_time is None else working_time.in_words(time)

    def _time_label(self, name: str) -> str:
        return name if self.campaign.calendar else labelled(name, self.campaign.common_time_unit)

    def stress_of(self, row: dict[str, Any]) -> str:
        named = (chamber for chamber in self.campaign.chambers if chamber.name == row["chamber"])
        chamber = next(named, None)
        if chamber and chamber.stresses and row["set_point"]:
            levels = zip(row["set_point"], chamber.ranges, strict=True)
            return ", ".join(f"{level:.4g} {stress.unit}" for level, stress in levels if level is not None)
        if row["start"] == row["end"]:
            return "unaged"
        ends = dict.fromkeys(f"{row[key]:.4g}" for key in ("lowest_stress", "stress") if row[key] is not None)
        return f"{' to '.join(ends)} {row['unit']}" if ends else "-" if self._is_fixed(row) else "accelerated"

    def _is_fixed(self, row: dict[str, Any]) -> bool:
        return any(task.is_fixed for task in self.campaign.tasks if task.name == row["test"])

    def _schedule(self, result: Result) -> Table:
        runs = [
            {
                "Chamber": row["chamber"] or "(none: at use)",
                "Test": row["test"],
                self._time_label("Start"): self._when(row["start"]),
                self._time_label("End"): self._when(row["end"]),
                "Units": row["units"],
                "Stress": self.stress_of(row),
            }
            | ({"Started": row["started"]} if "started" in row else {})
            for row in result.schedule
        ]
        return Table.of("Schedule, verified outside the solver", runs)

    def totals(self, result: Result) -> Table:
        budget = self.campaign.cost.budget
        losses = [("Weighted loss", result.weighted_loss), ("Worst loss", result.worst_loss)]
        totals = losses if self._has_losses else []
        totals += [("Penalties", result.penalty)] * bool(result.left_out)
        charges = {"late_cost": "Cost of lateness", "move_cost": "Cost of moves"}
        totals += [(label, result.details[key]) for key, label in charges.items() if key in result.details]
        totals.append(
            ("Cost", show(float(result.cost)) + ("" if budget is None else f" of {show(float(budget))}"))
        )
        totals.append(("Makespan", with_unit(result.makespan, self.campaign.common_time_unit)))
        return Table("Totals", totals)

    def appendix(self, result: Result) -> list[Part]:
        return [self._readings(result), Notes("Assumptions", self._assumptions())]

    def _readings(self, result: Result) -> Table:
        if self.campaign.calendar is None and self.campaign.roster is None:
            return Table("Readings", [])
        rows = []
        for row in result.readings[:MOST_READINGS]:
            until = {"Until": self._when(row["end"])} if self.campaign.roster else {}
            what = {key.capitalize(): row[key] for key in ("test", "chamber", "units")}
            rows.append({"At": self._when(row["time"])} | until | what)
        count = len(result.readings)
        return Table.of("Readings" + f": the first {len(rows)} of {count}" * (count > len(rows)), rows)

    def _assumptions(self) -> list[str]:
        campaign, calendar = self.campaign, self.campaign.calendar
        is_resumed = campaign.replan is not None and campaign.replan.resume
        notes = [
            "All tests share one unit of time and one currency.",
            "A chamber that is not shared holds one run at a time, and is set up before each. "
            "A run at use stress needs no chamber.",
            "Units do not change while a run waits to be resumed."
            if is_resumed
            else "No run is interrupted or split between chambers.",
            "The runs of one test need not be simultaneous, unless it has start_together.",
        ]
        if any(chamber.shared for chamber in campaign.chambers):
            notes.append("Opening a shared chamber for one run does not disturb the others.")
        if campaign.roster:
            notes.append("Units keep their place, and go on ageing, while they are read.")
        if calendar is None:
            return [*notes, _ANY_HOUR]
        instant = "A loading" if campaign.roster else "A reading"
        notes.append(f"{instant} takes no time, and a set-up needs no one present.")
        if calendar.time_zone:
            return [*notes, f"Dates and working hours follow the clocks of {calendar.time_zone}."]
        return [*notes, "The clocks never change. For summer time, give calendar.time_zone."]

    def charts(self, result: Result) -> list[Chart]:
        has_due_dates = any(row.get("due") is not None for row in result.tests.values())
        by_test = [gantt.by_test(self.campaign, result)] if has_due_dates else []
        return [*by_test, gantt.by_chamber(self.campaign, result)]
