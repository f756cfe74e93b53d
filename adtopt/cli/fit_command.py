"""The command that fits pilot measurements."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import adtopt
from adtopt.cli import arguments as o
from adtopt.core.outputs import check_name


def fit(
    data: Annotated[Path, Argument(help="A CSV, TSV or xlsx file of readings.", readable=False)],
    model: Annotated[
        str | None, Option(help="custom, constant-stress, step-stress, acceptance or critical-value.")
    ] = None,
    relation: Annotated[
        list[str] | None,
        Option(
            help="linear, arrhenius, power or exponential. For several stresses, repeat this and the next "
            "three, with --stress-column."
        ),
    ] = None,
    unit: Annotated[list[str] | None, Option(help="The unit of stress, such as degC.")] = None,
    use: Annotated[list[float] | None, Option(help="Stress at use conditions.")] = None,
    max: Annotated[list[float] | None, Option(help="Highest stress allowed.")] = None,
    time_power: Annotated[
        str | None, Option(help='A number, or "estimate".  [default: 1; estimated for custom]')
    ] = None,
    process: Annotated[str | None, Option(help="Fit only wiener, gamma or inverse-gaussian.")] = None,
    index: Annotated[float | None, Option(help="Fit only this volatility index b.")] = None,
    threshold: Annotated[float | None, Option(help="Change from the start at which a unit fails.")] = None,
    failure_level: Annotated[
        float | None, Option(help="In its place: the measured value at which it fails.")
    ] = None,
    quantile: Annotated[
        float | None, Option(help="Custom: the share failed at the life.  [default: 0.1]")
    ] = None,
    transform: Annotated[str | None, Option(help="Custom: fit on the log or the sqrt scale.")] = None,
    failure_probability: Annotated[
        float | None, Option(help="With one stress level: guessed share failed at use.")
    ] = None,
    failure_time: Annotated[float | None, Option(help="The time of that guess.")] = None,
    unit_column: Annotated[str | None, Option(help="The column of unit ids, by name or number.")] = None,
    time_column: Annotated[str | None, Option(help="The column of times.")] = None,
    stress_column: Annotated[list[str] | None, Option(help="The column of stresses.")] = None,
    value_column: Annotated[str | None, Option(help="The column of readings, or of critical values.")] = None,
    status_column: Annotated[
        str | None, Option(help="The column that says which times are censored.")
    ] = None,
    stress: Annotated[
        str | None, Option(help="If the file has no stresses: one for all, or one for each unit.")
    ] = None,
    start: Annotated[
        str | None, Option(help='The value at time zero, or "first" to start from the first reading.')
    ] = None,
    layout: Annotated[
        str | None, Option(help="long (a reading a row), wide (a column a unit) or rows.")
    ] = None,
    decimal: Annotated[str | None, Option(help='The decimal mark, "." or ",".')] = None,
    sheet: Annotated[str | None, Option(help="The sheet of an xlsx file.")] = None,
    percent: Annotated[bool, Option("--percent", help="Acceptance readings are changes in percent.")] = False,
    destructive: Annotated[
        bool, Option("--destructive", help="Each reading is of a unit of its own.")
    ] = False,
    date_order: Annotated[str | None, Option(help="What comes first in a date: day or month.")] = None,
    time_unit: Annotated[
        str | None, Option(help="The unit of the times, if the header does not say.")
    ] = None,
    instance: Annotated[
        Path | None, Option(help="Write an instance file with the best model's values.")
    ] = None,
    robust: Annotated[
        bool, Option("--robust", help="Give that instance scenarios for the fit's doubt.")
    ] = False,
    keep_pilot: Annotated[
        bool, Option("--keep-pilot", help="Count the pilot's own units in it as done.")
    ] = False,
    json: o.Json = False,
    output: o.JsonFile = None,
    csv: o.CsvFile = None,
    report: o.Report = None,
) -> None:
    """Estimate planning values from pilot measurements."""
    others = ("data", "instance", "json", "output", "csv", "report")
    options = {
        name: value
        for name, value in locals().items()
        if value is not None and name not in (*others, "others")
    }
    out = o.Output(json, output, csv, report).checked([data], [instance])
    if instance:
        check_name(instance, "an instance")
    fitted = adtopt.fit(data, **options)
    if instance:
        fitted.write_instance(instance)
    out.emit(fitted)
