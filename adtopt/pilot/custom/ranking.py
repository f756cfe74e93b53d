"""Which model comes first: the best by AIC, unless it takes units as identical that plainly differ.

A skewed process can beat one with unit effects on the shape of its increments alone. But a low quantile of
life depends far more on the spread of the rates.
"""

from dataclasses import dataclass, field

from adtopt.pilot.custom.forms import Fitted
from adtopt.pilot.custom.misfit import Misfit
from adtopt.pilot.custom.prepared import Pilot
from adtopt.theory.experiments.paths import RATE_VARIANCE

_FAULT = "The units plainly differ in their rates"
_EFFECT = (
    f"{_FAULT}, and this model takes them as identical. So its interval is too short, and a low quantile of "
    "life too long."
)


@dataclass(frozen=True)
class Ranking:
    """Each list is in the order of AIC."""

    misfit: Misfit  # of the first model
    credible: list[Fitted]
    set_aside: list[Fitted] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, pilot: Pilot, fits: list[Fitted]) -> "Ranking":
        misfit = Misfit(pilot, fits[0])
        with_effects = [fitted for fitted in fits if RATE_VARIANCE in fitted.form.terms]
        if RATE_VARIANCE in fits[0].form.terms or not misfit.rates_differ:
            return cls(misfit, fits)
        if not with_effects:
            cure = "Leave out --process, so that a model with unit effects can be fitted."
            return cls(misfit, fits, warnings=[f"{_EFFECT} {cure}"])
        rival = Misfit(pilot, with_effects[0])
        if rival.bends:
            cure = "No model with unit effects follows the paths; --process wiener shows what those give."
            return cls(misfit, fits, warnings=[f"{_EFFECT} {cure}"])
        warning = (
            f"{_FAULT}, so the models with unit effects come first. The {fits[0].form.process} process "
            f"without them has a better AIC, by {with_effects[0].aic - fits[0].aic:.3g}, but it would hide "
            "the spread between units. It follows them in the list of models."
        )
        without = [fitted for fitted in fits if RATE_VARIANCE not in fitted.form.terms]
        return cls(rival, with_effects, without, [warning])
