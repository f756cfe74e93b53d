"""The options of a fit. Each is a keyword of `adtopt.fit`, and a flag of the command."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, TypedDict

from pydantic import BeforeValidator, Field, ValidationError

from adtopt.errors import InputError
from adtopt.tables.fields import Choice, Number, Positive, Probability, Section, TimePower, explain
from adtopt.tables.stress import Stress
from adtopt.theory.process import Process
from adtopt.theory.stress import Relation


class Keywords(TypedDict, total=False):
    """The options as a caller gives them. None is the same as leaving one out."""

    model: str | None
    relation: str | None
    unit: str
    use: float | None
    max: float | None
    time_power: float | str | None
    process: str | None
    index: float | None
    threshold: float | None
    failure_probability: float | None
    failure_time: float | None
    unit_column: str | None
    time_column: str | None
    stress_column: str | None
    value_column: str | None
    status_column: str | None
    stress: float | Sequence[float] | str | None
    start: float | str | None
    layout: str | None
    decimal: str | None
    sheet: str | None
    percent: bool


def _numbers(value: object) -> object:
    if isinstance(value, str):
        return value.split(",")
    return [value] if isinstance(value, int | float) else value


class Options(Section):
    """The same, checked."""

    model: (
        Annotated[Literal["constant-stress", "step-stress", "acceptance", "critical-value"], Choice] | None
    ) = None
    relation: Annotated[Relation, Choice] | None = None
    unit: str = ""
    use: Number | None = None
    max: Number | None = None
    time_power: TimePower | None = None
    estimate_power: bool = False  # time_power="estimate"
    process: Annotated[Process, Choice] | None = None
    index: Annotated[Number, Field(ge=-1, le=3)] | None = None
    threshold: Number | None = None
    failure_probability: Probability | None = None
    failure_time: Positive | None = None
    unit_column: str | None = None
    time_column: str | None = None
    stress_column: str | None = None
    value_column: str | None = None
    status_column: str | None = None
    stress: Annotated[list[Number], BeforeValidator(_numbers)] | None = None
    start: Number | None = None
    from_first: bool = False  # start="first"
    layout: Annotated[Literal["long", "wide"], Choice] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    percent: bool = False

    @classmethod
    def of(cls, given: Mapping[str, object]) -> "Options":
        for key, word, switch in (
            ("time_power", "estimate", "estimate_power"),
            ("start", "first", "from_first"),
        ):
            if str(given.get(key)).strip().lower() == word:
                given = {**given, key: None, switch: True}
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise _as_flags(explain(error, cls), r"(?m)^\s*\b(?!unknown)([a-z_]+)") from None

    @property
    def scale(self) -> Stress:
        for key in ("relation", "use", "max"):
            if getattr(self, key) is None:
                raise InputError(
                    f"--{key} is missing; a fit needs --relation, --use and --max to standardise stress"
                )
        try:
            return Stress.model_validate(self.model_dump(include={"relation", "unit", "use", "max"}))
        except ValidationError as error:
            raise _as_flags(explain(error, Stress), r"stress\.([a-z_]+)") from None


def _as_flags(error: InputError, pattern: str) -> InputError:
    return InputError(re.sub(pattern, lambda key: "--" + key[1].replace("_", "-"), str(error)))
