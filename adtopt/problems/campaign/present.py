"""The tables, sentences and Gantt chart of a campaign."""

from dataclasses import dataclass

from adtopt.document import Chart, Notes, Part, Series, Table, labelled, percent, rounded, show, with_unit
from adtopt.plans.plan import for_reading
from adtopt.problems.campaign.instance import CampaignInstance
from adtopt.problems.result import Result

_SETTINGS = (
    "The bound covers every plan on the listed stress settings. Where a constant-stress test lists none, "
    "it has 21 evenly spaced ones, its best stresses on its own, and the ends of the chambers' ranges."
)


@dataclass(frozen=True)
class CampaignPresentation:
    campaign: CampaignInstance

    @property
    def objective_name(self) -> str:
        return self.campaign.goal.objective.replace("-", " ")

    def table(self, result: Result) -> Table:
        return Table.of("Schedule", result.schedule)

    def describe(self, result: Result) -> list[Part]:
        unit = self.campaign.common_time_unit
        keys = ("stress", "units", "inspections", "interval", "duration", "cost")
        plans = [
            {
                "Test": name,
                **{key.capitalize(): for_reading(key, rounded(getattr(plan, key), 5), unit) for key in keys},
            }
            | {"Relative error": percent(result.tests[name]["relative_error"])}
            for name, plan in result.plans.items()
        ]
        runs = []
        for row in result.schedule:
            ends = dict.fromkeys(
                f"{row[key]:.4g}" for key in ("lowest_stress", "stress") if row[key] is not None
            )
            stress = f"{' to '.join(ends)} {row['unit']}" if ends else "accelerated"
            runs.append(
                (
                    row["chamber"] or "(none: at use)",
                    row["test"],
                    row["start"],
                    row["end"],
                    row["units"],
                    stress,
                )
            )
        budget = "" if self.campaign.cost.budget is None else f" of {show(float(self.campaign.cost.budget))}"
        totals = [("Weighted loss", result.weighted_loss), ("Worst loss", result.worst_loss)]
        totals += [
            ("Cost", show(float(result.cost)) + budget),
            ("Makespan", with_unit(result.makespan, unit)),
        ]
        return [
            Table.of("Plans", plans),
            Table(
                "Schedule, verified outside the solver",
                runs,
                ["Chamber", "Test", labelled("Start", unit), labelled("End", unit), "Units", "Stress"],
            ),
            Table("Totals", totals),
            Notes("Scope of the proof", [_SETTINGS]),
        ]

    def appendix(self, result: Result) -> list[Part]:
        notes = [
            "All tests share one unit of time and one currency.",
            "A chamber holds one run at a time, and is set up before each. "
            "A run at use stress needs no chamber.",
            "The runs of one test need not be simultaneous, and none is interrupted or split "
            "between chambers.",
        ]
        return [Notes("Assumptions", notes)]

    def charts(self, result: Result) -> list[Chart]:
        series = []
        for colour, name in enumerate(result.plans):
            rows = [row for row in result.schedule if row["test"] == name]
            lanes = [row["chamber"] or f"At use: {name}" for row in rows]
            spans = [(row["end"] - row["start"], name) for row in rows]
            series.append(Series("spans", [row["start"] for row in rows], lanes, extra=spans, colour=colour))
        lanes = [chamber.name for chamber in self.campaign.chambers]
        axis = labelled("Time", self.campaign.common_time_unit)
        return [
            Chart("gantt", "Schedule by chamber", axis, "", [Series("spans", [], lanes, extra=[]), *series])
        ]
