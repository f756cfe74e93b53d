"""Write a campaign's result as a workbook: the schedule, each day's work, lateness and utilisation."""

from collections.abc import Iterator
from typing import Any, cast

from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.report import usage
from adtopt.campaign.report.present import CampaignPresentation
from adtopt.core.document import Table, rounded, show
from adtopt.core.files import PathLike
from adtopt.core.outputs import check_name, write_sheets
from adtopt.core.plans.plan import for_reading
from adtopt.core.workbooks import NewSheet
from adtopt.errors import InputError
from adtopt.problems.result import Result

Record = dict[str, Any]  # by heading


def check_workbook(problem: object, path: PathLike) -> None:
    if not isinstance(problem, CampaignInstance):
        raise InputError(
            f"{path}: only a campaign has such a workbook; save a plan's table with --csv {path}"
        )
    check_name(path, "a workbook")


def write_workbook(result: Result, path: PathLike) -> None:
    """Write a campaign's `result` to an .xlsx file at `path`: its schedule, work list, lateness and load.

    Examples
    --------
    >>> adtopt.write_workbook(adtopt.solve(adtopt.example("lab-campaign"), gap=0.1), "schedule.xlsx")
    """
    check_workbook(getattr(result, "problem", None), path)
    if result.objective is None:
        raise InputError(f"{path}: this result has no schedule, so there is no workbook to write")
    write_sheets(path, _ResultSheets(result).all(), result.inputs())


class _ResultSheets:
    def __init__(self, result: Result) -> None:
        self.result, self.campaign = result, cast(CampaignInstance, result.problem)
        self.presentation = CampaignPresentation(self.campaign)
        self.tasks = {task.name: task for task in self.campaign.tasks}

    def all(self) -> dict[str, NewSheet]:
        """The first five are always there."""
        result = self.result
        tables = [
            Table("Summary", list(self._summary()), [result.title, ""]),
            Table.of("Schedule", list(map(self._run, result.schedule))),
            Table.of("Work list", [work for _, work in sorted(self._work(), key=lambda pair: pair[0])]),
            Table.of(
                "Lateness", sorted(map(self._lateness, result.tests), key=lambda row: -row["Days late"])
            ),
            Table.of("Utilisation", list(self._utilisation())),
        ]
        others = [
            Table.of("Weekly load", list(map(_week, usage.weeks(self.campaign, result.readings)))),
            Table.of("Plans", list(self._plans())),
            Table.of("Changes", list(map(self._change, result.details.get("changes", ())))),
        ]
        tables += [table for table in others if table.rows]
        return {table.title: NewSheet([table.headers, *table.rows]) for table in tables}

    def _when(self, time: float | None) -> object:
        """As the lab's clocks show it."""
        if time is None or self.campaign.working_time is None:
            return time
        return self.campaign.working_time.moment(time).replace(tzinfo=None)

    def _summary(self) -> Iterator[tuple[str | None, object]]:
        result = self.result
        for number, sentence in enumerate(result.conclusion()):
            yield None if number else "Conclusion", sentence
        for label, value in (*self.presentation.totals(result).rows, *result.proof().rows):
            yield label, rounded(value, 8)
        yield from (("Warning", warning) for warning in result.warnings)

    def _run(self, row: Record) -> Record:
        run = {"Chamber": row["chamber"], "Test": row["test"], "Run": row["run"]}
        times = {"Start": self._when(row["start"]), "End": self._when(row["end"])}
        started = {"Started": "yes" if row["started"] else "no"} if "started" in row else {}
        return run | times | {"Units": row["units"], "Stress": self.presentation.stress_of(row)} | started

    def _work(self) -> Iterator[tuple[tuple[float, float], Record]]:
        """Each with its place in the list: at one time, readings come first, then ends, then loadings."""
        for row in self.result.readings:
            rule, end = self.tasks[row["test"]].reading, row.get("end", row["time"])
            reading = self._task(row, "Read", row["time"], end)
            yield (
                (row["time"], end > row["time"]),
                reading | {"Needs": "; ".join(rule.needs) if rule else None},
            )
        for row in (row for row in self.result.schedule if row["end"] > row["start"]):
            loading = self._task(row, "Resume" if row.get("aged") else "Load", row["start"], row["start"])
            yield (row["start"], 1), loading | {"Stress": self.presentation.stress_of(row)}
            yield (row["end"], 0.5), self._task(row, "Run ends", row["end"], row["end"])

    def _task(self, row: Record, task: str, start: float, end: float) -> Record:
        times: Record = {"From": self._when(start), "Until": self._when(end) if end > start else None}
        if self.campaign.working_time:
            day = {"Day": times["From"].date(), "Weekday": f"{times['From']:%a}"}
            times = day | {heading: moment and moment.time() for heading, moment in times.items()}
        return (
            times
            | {"Task": task}
            | {key.capitalize(): row[key] for key in ("test", "run", "chamber", "units")}
        )

    def _lateness(self, test: str) -> Record:
        row, task = self.result.tests[test], self.tasks[test]
        due = task.entry.due if task.is_due_on_a_day else self._when(row.get("due"))
        end = max((run["end"] for run in self.result.schedule if run["test"] == test), default=None)
        late = {
            "Days late": rounded(row.get("days_late", 0), 6),
            "Late cost": rounded(row.get("late_cost", 0), 8),
        }
        return {"Test": test, "Due": due, "End": self._when(end)} | late

    def _utilisation(self) -> Iterator[Record]:
        for kind, key in (("chamber", "utilisation"), ("resource", "resource_utilisation")):
            for name, share in self.result.details.get(key, {}).items():
                yield {"Name": name, "Kind": kind, "In use (%)": round(100 * share, 1)}

    def _plans(self) -> Iterator[Record]:
        """Those of the tests that are optimised."""
        for test, row in self.result.tests.items():
            if row["loss"] is not None:
                plan = self.result.plans[test].to_dict()
                cells = {key.capitalize(): for_reading(key, value, "") for key, value in plan.items()}
                texts = {key: show(value) for key, value in cells.items() if isinstance(value, list)}
                planned = row["relative_error"]
                scheduled = row.get("scheduled_relative_error", planned)
                errors = {"Relative error": rounded(planned, 4), "As scheduled": rounded(scheduled, 4)}
                yield {"Test": test} | errors | cells | texts

    def _change(self, row: Record) -> Record:
        change = {"Test": row["test"], "Run": row["run"], "Change": ", ".join(row["what"]) or row["change"]}
        was = {"Last chamber": row["last_chamber"], "Last start": self._when(row["last_start"])}
        return change | was | {"Chamber": row["chamber"], "Start": self._when(row["start"])}


def _week(week: usage.Week) -> Record:
    hours = {"At work (h)": round(week.worked, 2), "There (h)": round(week.there, 2)}
    share = round(100 * week.worked / week.there, 1) if week.there else None
    return {"Week of": week.monday, "Resource": week.resource} | hours | {"In use (%)": share}
