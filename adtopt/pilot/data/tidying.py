"""From the sheets of a file to readings of distinct units at their set points, timed from their starts."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from adtopt.errors import InputError
from adtopt.pilot.data.headers import first_stress_in
from adtopt.pilot.data.layouts import readings_of
from adtopt.pilot.data.options import Options
from adtopt.pilot.data.readings import Readings
from adtopt.pilot.data.replicates import with_replicates_checked
from adtopt.pilot.data.sheets import Sheet, several_sheets
from adtopt.pilot.data.stresses import stresses_in
from adtopt.theory.stress import temperature

SCATTER = 0.05  # of the way from use to maximum stress: a logged stress may wander so far about its set point
DOUBTFUL_SCATTER = 0.15  # up to here, wandering that goes both ways may be scatter or steps


def tidy_readings(sheets: list[Sheet], options: Options, notes: list[str]) -> Readings:
    readings = _of_one(sheets[0], options, notes) if len(sheets) == 1 else _of_sheets(sheets, options, notes)
    readings = _with_stresses(readings, options, notes)
    _refuse_kelvin(readings, options)
    if options.model != "step-stress":
        readings = _at_set_points(readings, options, notes)
    readings = _one_id_each(readings, options, notes)
    if readings.is_dated:
        readings = _from_first_dates(readings, notes)
    if options.model is None:
        _refuse_doubtful_steps(readings, options)
    readings = with_replicates_checked(readings, notes)
    return replace(readings, time_unit=options.time_unit or readings.time_unit)


def _of_one(sheet: Sheet, options: Options, notes: list[str]) -> Readings:
    """Its title gives the stress, if nothing else does."""
    may_be_titled = options.stress is None and not options.further
    level = first_stress_in(sheet.title, options.unit, options.max) if may_be_titled else None
    readings = readings_of(replace(sheet, has_condition=level is not None), options, notes)
    if level is None or readings.stresses.size:
        return readings
    notes.append(f'The stress, {level:g}, is taken from the title of sheet "{sheet.title}".')
    return replace(readings, stresses=np.full((len(readings.time), 1), level))


def _of_sheets(sheets: list[Sheet], options: Options, notes: list[str]) -> Readings:
    """A sheet for each condition: its title gives that, or else its own column does."""
    titles = [_with_unit(sheet.title, options) for sheet in sheets]
    titled = [k for k, title in enumerate(titles) if stresses_in([title], options.with_one_stress, [])]
    if len(titled) < 2 and any(sheet.names != sheets[0].names for sheet in sheets):
        raise several_sheets([sheet.title for sheet in sheets])
    chosen, doubts = titled if len(titled) > 1 else list(range(len(sheets))), list[str]()
    levels = stresses_in([titles[k] for k in chosen], options, doubts)
    parts, own_notes = [], list[str]()
    for place, sheet in enumerate(sheets[k] for k in chosen):
        try:
            part = readings_of(replace(sheet, has_condition=bool(levels)), options, own_notes)
        except InputError as error:
            raise InputError(f'sheet "{sheet.title}": {error}') from None
        if levels and not part.stresses.size:
            part = replace(part, stresses=np.tile([level[place] for level in levels], (len(part.time), 1)))
        parts.append(part)
    conditions = [{tuple(row) for row in part.stresses[part.time > 0].tolist()} for part in parts]
    is_shared = len(set().union(*conditions)) < sum(map(len, conditions))  # such as raw and corrected data
    if (is_shared and not doubts) or len({(p.stresses.shape[1], p.is_dated, p.time_unit) for p in parts}) > 1:
        raise several_sheets([sheet.title for sheet in sheets])
    used = [sheets[k].title for k in chosen]
    unused = [sheet.title for sheet in sheets if sheet.title not in used]
    left_over = f" Not used: {', '.join(unused)}." if unused else ""
    notes.append(f"Read a sheet for each condition: {', '.join(used)}.{left_over}")
    notes += dict.fromkeys(own_notes)
    joined = Readings.joined(parts, used)
    return replace(joined, doubts=joined.doubts + doubts)


def _with_unit(title: str, options: Options) -> str:
    """A title that is a bare number is a stress if it lies in range, and else perhaps just a count."""
    if options.use is None or options.max is None or not re.fullmatch(r"\d+(\.\d+)?", title):
        return title
    return f"{title} {options.unit}" if options.use <= float(title) <= options.max else title


def _with_stresses(readings: Readings, options: Options, notes: list[str]) -> Readings:
    given, count = options.stress, readings.stresses.shape[1]
    if count and given is not None:
        raise InputError("--stress is given, but the file has its own stresses; leave it out")
    if options.further and count != len(options.units):
        raise InputError(
            f"has {count} of the {len(options.units)} stresses; name each one's column with --stress-column"
        )
    if count:
        return readings
    if given is None and options.has_no_scale:
        notes.append("The file has no stresses, so all its units are taken to be at one condition.")
        return replace(readings, stresses=np.zeros((len(readings.time), 1)))
    if given is None and options.max is None:
        raise InputError("has no stresses; add a column of them, or give them with --stress")
    if given is None:
        notes.append(
            f"The file has no stresses, so every unit is taken to be at --max, {options.max:g}. "
            "Set another with --stress."
        )
    elif len(given) not in (1, len(readings.names)):
        raise InputError(
            f"--stress has {len(given)} values; give one for all, or one for each of the "
            f"{len(readings.names)} units"
        )
    levels = np.resize(np.array(given or options.max, dtype=float), len(readings.names))
    return replace(readings, stresses=levels[readings.unit, None])


def _refuse_kelvin(readings: Readings, options: Options) -> None:
    if temperature(options.unit) != temperature("degC") or options.use is None or options.max is None:
        return
    low, high = np.nanmin(readings.stress), np.nanmax(readings.stress)
    if low > options.max and options.use - 10 <= low - 273.15 and high - 273.15 <= options.max + 10:
        raise InputError(
            f"its stresses, {low:g} to {high:g}, look like kelvin, and --unit is {options.unit}; "
            'put "(K)" in their header, or give --unit, --use and --max in the unit of the file'
        )


def _at_set_points(readings: Readings, options: Options, notes: list[str]) -> Readings:
    """A logged stress scatters about its set point. Each tight cluster of its values becomes their mean."""
    stresses, aged = readings.stresses.copy(), (readings.time > 0) | readings.is_dated
    for number, stress in enumerate((options, *options.further)):
        if stress.use is None or stress.max is None or not aged.any():
            continue
        logged, tolerance = stresses[aged, number], SCATTER * (stress.max - stress.use)
        distinct = np.unique(logged)
        opens = np.diff(distinct, prepend=-np.inf) > tolerance / 2
        widths = distinct[np.append(opens[1:], True)] - distinct[opens]
        if not 0 < widths.max() <= tolerance:
            continue
        cluster = np.searchsorted(distinct[opens], logged, side="right") - 1
        wanders = pd.Series(logged).groupby([readings.unit[aged], cluster]).nunique().max() > 1
        if wanders or (readings.is_destructive and len(distinct) >= 3 * len(widths)):
            means = np.bincount(cluster, logged) / np.bincount(cluster)
            set_points = means.round(int(np.ceil(-np.log10(widths.max() / 5))))
            stresses[aged, number] = set_points[cluster]
            notes.append(
                f"The logged stress scatters by up to {widths.max():.3g}, so it is taken as constant at "
                f"{', '.join(f'{level:g}' for level in set_points)}. For real steps, give --model "
                "step-stress."
            )
    return replace(readings, stresses=stresses)


def _one_id_each(readings: Readings, options: Options, notes: list[str]) -> Readings:
    """Labs often number the units from 1 again at each condition."""
    if np.isnan(readings.stresses).any():
        return readings
    first = np.zeros(len(readings.names), dtype=int)
    first[readings.unit] = np.arange(len(readings.unit))
    if (readings.stresses == readings.stresses[first[readings.unit]]).all():
        return readings
    levels = pd.DataFrame(readings.stresses)
    condition = levels.groupby(list(levels)).ngroup().to_numpy()
    columns = {"unit": readings.unit, "time": readings.time, "condition": condition, "value": readings.value}
    frame = pd.DataFrame(columns)
    without_replicates = frame.drop_duplicates(["unit", "time", "condition"])
    same_times = without_replicates.duplicated(["unit", "time"]).mean() >= 0.25
    if not same_times and (options.model == "step-stress" or not _are_apart(without_replicates)):
        return readings
    notes.append("The same ids appear at several stresses, so each id at each stress counts as its own unit.")
    codes = frame.groupby(["unit", "condition"], sort=False).ngroup().to_numpy()
    members = np.unique(codes, return_index=True)[1].tolist()
    where = [", ".join(f"{level:g}" for level in readings.stresses[k]) for k in members]
    names = [f"{readings.names[readings.unit[k]]} at {at}" for k, at in zip(members, where, strict=True)]
    return replace(readings, unit=codes, names=names)


def _are_apart(frame: pd.DataFrame) -> bool:
    """Whether an id's readings at each condition make paths of their own, and not the steps of one.

    Joined in time, such paths zigzag between conditions, or fall back to their start.
    """
    ordered = frame.dropna().sort_values(["unit", "time"])
    steps = ordered.groupby("unit")[["value", "condition"]].diff().dropna()
    trend = ordered.groupby(["unit", "condition"])["value"].diff().dropna()
    jumps = steps["value"][steps["condition"] != 0] * np.sign(trend.sum())
    return len(trend) > 0 and bool(-jumps.clip(upper=0).sum() > 0.4 * trend.abs().sum())


def _from_first_dates(readings: Readings, notes: list[str]) -> Readings:
    if readings.is_destructive:
        starts, whose = np.full(len(readings.time), readings.time.min()), "the file's"
    else:
        starts = pd.Series(readings.time).groupby(readings.unit).transform("min").to_numpy()
        whose = "each unit's"
    notes.append(f"Times are hours from {whose} first date, which is taken as the start of its test.")
    return replace(readings, time=(readings.time - starts).round(6), is_dated=False)


def _refuse_doubtful_steps(readings: Readings, options: Options) -> None:
    if options.use is None or options.max is None:
        return
    aged = readings.time > 0
    levels = pd.Series(readings.stress[aged]).groupby(readings.unit[aged])
    widest = (levels.max() - levels.min()).max()
    if not 0 < widest <= DOUBTFUL_SCATTER * (options.max - options.use):
        return
    ordered = readings.in_order()
    moves = np.diff(ordered.stress)[(np.diff(ordered.unit) == 0) & (ordered.time[:-1] > 0)]
    if moves.min() < 0 < moves.max():
        raise InputError(
            f"a unit's stress wanders by up to {widest:.3g}, which may be scatter or steps; "
            "replace the logged values by the set points, or give --model step-stress"
        )
