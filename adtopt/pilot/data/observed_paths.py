"""From readings to the increments of each unit's path, with a note on all that was assumed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from adtopt.core.tables.stress_table import Stress
from adtopt.errors import InputError
from adtopt.pilot.data.cells import rows
from adtopt.pilot.data.options import Options
from adtopt.pilot.data.readings import Readings
from adtopt.theory.stress import temperature


@dataclass(frozen=True)
class ObservedPaths:
    """One increment a row, by unit and time: from the reading `before` at `start` to the one
    `after` at `end`.
    """

    unit: np.ndarray
    names: list[str]
    row: np.ndarray
    start: np.ndarray
    end: np.ndarray
    before: np.ndarray
    after: np.ndarray
    stress: np.ndarray  # at the end
    value_name: str
    readings: Readings  # in order, the missing ones too
    sign: int = 1  # −1 once a falling characteristic has been turned round

    @cached_property
    def first(self) -> np.ndarray:
        return np.diff(self.unit, prepend=-1) != 0

    @cached_property
    def stepped(self) -> bool:
        return bool((np.diff(self.stress)[~self.first[1:]] != 0).any())

    @cached_property
    def group(self) -> np.ndarray:
        """A number that increments share if they have one stress and the same two times."""
        marks = pd.DataFrame({"stress": self.stress, "start": self.start, "end": self.end})
        return marks.groupby(list(marks)).ngroup().to_numpy()

    @property
    def origin(self) -> np.ndarray:
        """The value that each increment's unit started from."""
        return self.before[self.first][np.cumsum(self.first) - 1]

    def rising(self, notes: list[str]) -> "ObservedPaths":
        if (self.after - self.before).sum() >= 0:
            return self
        notes.append("The characteristic falls, so degradation is its decrease.")
        return replace(self, before=-self.before, after=-self.after, sign=-1)

    def failure(self, threshold: float) -> str:
        """A threshold in words, such as "a fall of 70, to 30"."""
        sign = self.sign * (1 if (self.after - self.before).sum() >= 0 else -1)
        start = self.sign * self.before[self.first].mean()
        return f"a {'rise' if sign > 0 else 'fall'} of {threshold:g}, to {start + sign * threshold:.6g}"

    def where(self, chosen: ArrayLike) -> str:
        found = np.flatnonzero(chosen)
        named = ", ".join(
            f"unit {self.names[self.unit[k]]} at time {self.end[k]:g} (row {self.row[k]})" for k in found[:5]
        )
        return named + (f" and {len(found) - 5:,} more" if len(found) > 5 else "")


def threshold_of(paths: ObservedPaths, options: Options, notes: list[str]) -> float | None:
    """The change from the start at which a unit fails."""
    start, trend = paths.before[paths.first].mean(), (paths.after - paths.before).sum()
    if (level := options.failure_level) is None:
        if options.threshold and start:
            notes.append(
                "--threshold is a change from the start, so failure is "
                f"{paths.failure(abs(options.threshold))}. To give the level itself, use --failure-level."
            )
        return options.threshold
    if (level - start) * trend <= 0:
        raise wrong_side(level, start, trend)
    return float(f"{abs(level - start):.10g}")


def wrong_side(level: float, start: float, trend: float) -> InputError:
    return InputError(
        f"--failure-level is {level:g}, but the paths {'rise' if trend > 0 else 'fall'} from {start:.4g}, "
        "and never reach it; give it on the measured scale, or give a change with --threshold"
    )


def standardised(stress: np.ndarray, where: np.ndarray, scale: Stress, notes: list[str]) -> np.ndarray:
    kelvin = temperature(scale.unit)
    least = max(-kelvin[0] if kelvin else -np.inf, 0 if scale.relation == "power" else -np.inf)
    if (stress <= least).any():
        raise InputError(
            f"{rows(where[stress <= least])}: the stress must lie above {least + 0:g} {scale.unit}; "
            "check it, and --unit"
        )
    if stress.min() < scale.use or stress.max() > scale.max:
        notes.append(
            f"The pilot's stresses, {stress.min():g} to {stress.max():g}, go beyond --use and --max. "
            "Check the unit."
        )
    return scale.scale.standardise(stress)


def paths_of(readings: Readings, options: Options, notes: list[str]) -> ObservedPaths:
    ordered = readings.in_order().averaged()
    if len(ordered.time) < len(readings.time):
        notes.append("This model takes the mean of each set of replicates as one exact reading.")
    missing = np.isnan(ordered.value)
    if missing.any():
        empty = rows(np.unique(ordered.row[missing]))
        notes.append(f"{missing.sum():,} empty reading(s) in {empty}: increments run across them.")
    known = ordered.without_missing()
    if not len(known.time):
        raise InputError("has no readings; add some")
    _note_gaps(ordered, notes)
    first = np.diff(known.unit, prepend=-1) != 0
    start, before = np.where(first, 0.0, np.roll(known.time, 1)), np.roll(known.value, 1)
    before[first] = _starting_value(known, first, options, notes)
    keep = (known.time > 0) & ~np.isnan(before)
    if unused := sorted(set(range(len(known.names))) - set(np.unique(known.unit[keep]).tolist())):
        whose = ", ".join(known.names[k] for k in unused[:8])
        notes.append(f"No increment comes from unit(s) {whose}, which have too few readings.")
    if keep.sum() < 4:
        raise InputError(f"has {keep.sum()} increment(s), too few to fit; give at least 4")
    kept = known[keep]
    increments = start[keep], kept.time, before[keep], kept.value
    return ObservedPaths(kept.unit, kept.names, kept.row, *increments, kept.stress, kept.value_name, ordered)


def _note_gaps(readings: Readings, notes: list[str]) -> None:
    """Name the readings that most units at a stress have, and some lack."""
    columns = {"unit": readings.unit, "time": readings.time, "stress": readings.stress}
    frame = pd.DataFrame(columns)[readings.time > 0]
    counts = frame.groupby(["stress", "time"]).size()
    units = frame.groupby("stress")["unit"].nunique().reindex(counts.index.get_level_values(0)).to_numpy()
    if (short := counts[(counts < units) & (counts > units / 2)]).size:
        stress, time = short.index[0]
        group = frame[frame["stress"] == stress]
        absent = min(set(group["unit"]) - set(group.loc[group["time"] == time, "unit"]))
        more = f", and {len(short) - 1:,} more time(s) lack a unit" * (len(short) > 1)
        notes.append(
            f"Unit {readings.names[absent]} has no row at time {time:g}{more}. "
            "Increments are bridged across such gaps."
        )


def _starting_value(readings: Readings, first: np.ndarray, options: Options, notes: list[str]) -> float:
    """The value at time zero of the units with no row there, or NaN to start them from their
    first reading.
    """
    late, zeros = first & (readings.time > 0), readings.value[readings.time == 0]
    if not late.any():
        return np.nan
    last = np.append(first[1:], True)
    change, opening = (readings.value[last] - readings.value[first])[late[first]], readings.value[late]
    spans = np.maximum(readings.time[last][late[first]] - readings.time[late], 1e-300)
    pace = np.median(readings.time[late] / spans)
    size, later = np.median(opening) * (1 if change.sum() >= 0 else -1), np.median(np.abs(change))
    if options.start is not None or options.from_first:
        value, cause = np.nan if options.start is None else options.start, "as asked"
    elif zeros.size:
        value, cause = zeros[0], "like the other units"
        if np.ptp(zeros) != 0:
            value, cause = np.nan, "since the other units start from different values"
    elif later and (size < -0.5 * later and np.ptp(np.sign(opening)) == 0 or size > 3 * later * max(1, pace)):
        value = np.nan
        cause = "since the paths plainly do not start from 0; --start gives the value if you know it"
    else:
        value, cause = 0.0, 'which --start changes (to a number, or "first")'
    how = "start from their first reading" if np.isnan(value) else f"are taken to start from {value:g}"
    notes.append(f"{late.sum():,} unit(s) have no reading at time zero. They {how}, {cause}.")
    return value
