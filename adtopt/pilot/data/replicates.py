"""Tell replicates, which are readings of one unit at one time, from rows that only look so."""

from dataclasses import replace

import numpy as np
import pandas as pd

from adtopt.errors import InputError
from adtopt.pilot.data import headers
from adtopt.pilot.data.cells import rows
from adtopt.pilot.data.readings import Readings

_CURE = 'keep one, number replicates in a column "Replicate", or give --destructive if each row is a unit'


def with_replicates_checked(readings: Readings, notes: list[str]) -> Readings:
    """Without a column that numbers them, replicates must be the lab's habit, and not a slip."""
    known = readings.in_order().without_missing()
    if not (is_again := known.is_replicate).any():
        return readings
    again = np.flatnonzero(is_again)
    is_numbered = headers.names_replicates(readings.told_apart_by)
    is_stepped = (np.nan_to_num(known.stresses[again] - known.stresses[again - 1]) != 0).any()
    if readings.told_apart_by and not is_numbered:
        raise _read_twice(
            known,
            again,
            f'column "{readings.told_apart_by}" tells them apart, so keep one kind of row, name it with '
            '--unit-column if it holds the ids, or head it "Replicate" if it numbers replicates',
        )
    if is_stepped or not (is_numbered or _is_a_habit(known, again)):
        raise _read_twice(known, again, _CURE)
    notes.append(f"{len(again):,} readings are replicates: further ones of the same unit at the same time.")
    if is_numbered:
        return readings
    doubt = (
        "Rows with the same id and time are taken as replicate readings of one unit. If they are different "
        'units, give each its own id. If they are not, a column "Replicate" that numbers them says so.'
    )
    return replace(readings, doubts=[*readings.doubts, doubt])


def _is_a_habit(known: Readings, again: np.ndarray) -> bool:
    """Most units have them, they are no pasted copies, and an id is not just the name of a condition."""
    units = len(np.unique(known.unit))
    conditions = len(pd.DataFrame(known.stresses[known.time > 0]).drop_duplicates())
    are_copies = (known.value[again] == known.value[again - 1]).all()
    return len(np.unique(known.unit[again])) > units / 2 and units > conditions and not are_copies


def _read_twice(known: Readings, again: np.ndarray, cure: str) -> InputError:
    first, more = again[0], f" ({len(again) - 1:,} more like it)" * (len(again) > 1)
    return InputError(
        f"{rows(known.row[first - 1 : first + 1])}: unit {known.names[known.unit[first]]} is read twice at "
        f"time {known.time[first]:g}{more}; {cure}"
    )
