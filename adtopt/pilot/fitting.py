"""Read pilot data, and hand them to the model that suits them."""

import os
from dataclasses import replace
from typing import Unpack

import pandas as pd

from adtopt.errors import InputError
from adtopt.files import PathLike
from adtopt.pilot import constant, crossings, drifts, stepped
from adtopt.pilot.columns import readings_of
from adtopt.pilot.options import Keywords, Options
from adtopt.pilot.paths import paths_of
from adtopt.pilot.result import Fit
from adtopt.pilot.sheets import read_sheet

_FROM_PATHS = {"constant-stress": constant.fit, "step-stress": stepped.fit, "acceptance": drifts.fit}


def fit(data: PathLike | pd.DataFrame, **options: Unpack[Keywords]) -> Fit:
    """Estimate planning values by maximum likelihood, from a CSV, TSV or xlsx file, or from a DataFrame.

    The options are the flags of `adtopt fit`, with _ for -. Most fits need `relation`, `unit`,
    `use` and `max`.
    """
    if not isinstance(data, str | os.PathLike | pd.DataFrame):
        raise InputError(f"cannot fit a {type(data).__name__}; pass the path of a file, or a DataFrame")
    checked, source = Options.of(options), None if isinstance(data, pd.DataFrame) else str(data)
    notes: list[str] = []
    try:
        return replace(_fit(data, checked, notes), notes=notes, source=source)
    except InputError as error:
        raise InputError(f"{source}: {error}" if source else error) from None


def _fit(data: PathLike | pd.DataFrame, options: Options, notes: list[str]) -> Fit:
    sheet = read_sheet(data, options.sheet)
    if titles := sum(any(row) for row in sheet.above):
        notes.append(f"{titles} row(s) above the header hold no readings.")
    if options.model == "critical-value":
        return crossings.fit(sheet, options, notes)
    readings = readings_of(sheet, options, notes)
    del sheet
    paths = paths_of(readings, options, notes)
    if paths.stepped and options.model == "constant-stress":
        changes = ~paths.first & (paths.stress != paths.stress.take(range(-1, len(paths.stress) - 1)))
        raise InputError(
            f"the stress changes for {paths.where(changes)}; correct it, or use --model step-stress"
        )
    if paths.stepped and options.model is None:
        notes.append("Stress changes within units, so this is fitted as a step-stress test.")
    notes.append(f"{len(paths.unit):,} increments of {paths.first.sum():,} units were used.")
    return _FROM_PATHS[options.model or ("step-stress" if paths.stepped else "constant-stress")](
        paths, options, notes
    )
