"""What a custom fit returns."""

from dataclasses import dataclass, field
from typing import Any

from adtopt.core.document import (
    Notes,
    Part,
    Table,
    counted,
    figure,
    mention_of,
    percent,
    plain,
    rounded,
    show,
    with_unit,
)
from adtopt.pilot.models.fit_result import Fit
from adtopt.problems.custom.degradation import NOISE

MOST_SHOWN = 8  # models in the text; the JSON and the CSV have all
_EFFECT_HEADERS = ["Stress", "Quantity", "For the rate", "For the life"]


@dataclass(frozen=True)
class CustomFit(Fit):
    """`lack_of_fit` has the tests of the best model."""

    lack_of_fit: dict[str, dict[str, Any]] = field(default_factory=dict)
    time_unit: str = ""
    stress_names: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | plain({"lack_of_fit": self.lack_of_fit, "time_unit": self.time_unit})

    def table(self) -> Table:
        rows = [
            model["degradation"]
            | {key: model[key] for key in ("log_likelihood", "aic")}
            | {f"life_{key}": value for key, value in model["life"].items()}
            | {f"life_at_test_{key}": value for key, value in model.get("life_at_test", {}).items()}
            | {f"{key}_error": value for key, value in model["standard_errors"].items()}
            for model in self.models
        ]
        return Table.of("Models", rows)

    def conclusion(self) -> list[str]:
        best = self.models[0]
        life = best.get("life_at_test", best["life"])
        if life["estimate"] is None:
            return ["These data give no life.", *mention_of(self.warnings)]
        where = "the tested condition" if "life_at_test" in best else "use"
        estimate = with_unit(figure(life["estimate"]), self.time_unit)
        sentence = f"At {where}, {percent(life['quantile'])} of the units are estimated to fail by {estimate}"
        if None not in (life["lower"], life["upper"]):
            sentence += f" (95 % interval: {figure(life['lower'])} to {figure(life['upper'])})"
        model = f"That is by the best of {counted(len(self.models), 'model')}, if that model is right."
        return [f"{sentence}.", model, *mention_of(self.warnings)]

    def parts(self) -> list[Part]:
        best = self.models[0]
        errors = dict.fromkeys(best["degradation"]["known"], "known") | best["standard_errors"]
        values = {key: value for key, value in best["degradation"].items() if key != "known"}
        estimates = [(key, value, errors.get(key, "")) for key, value in values.items() if value is not None]
        p_values = {
            name.replace("_", " ").capitalize(): test["p_value"] for name, test in self.lack_of_fit.items()
        }
        tests = [(name, "cannot be tested" if p is None else f"p = {p:.2g}") for name, p in p_values.items()]
        shown = self.models[:MOST_SHOWN]
        where = "the tested condition" if "life_at_test" in best else "use"
        return [
            Table(f"Life at {where}", self._life(best.get("life_at_test", best["life"]))),
            Table("Effect of stress", self._effects(best), _EFFECT_HEADERS),
            Table("Best model", estimates, ["Key", "Value", "Standard error"]),
            Table("Lack of fit", tests),
            Table.of(f"The best {len(shown)} of {len(self.models)} models", list(map(self._rank, shown))),
            Notes("How the data were read", self.notes),
            Notes("Warnings", self.warnings),
        ]

    def _life(self, life: dict[str, Any]) -> list[tuple[str, object]]:
        if life["estimate"] is None:
            return []
        estimate, lower, upper = (rounded(life[key], 4) for key in ("estimate", "lower", "upper"))
        return [
            (f"{life['quantile']:g} quantile", with_unit(estimate, self.time_unit)),
            ("95 % interval", f"{show(lower)} to {show(with_unit(upper, self.time_unit))}"),
        ]

    def _effects(self, model: dict[str, Any]) -> list[tuple[str, ...]]:
        return [
            (
                name,
                effect["quantity"].replace("_", " "),
                f"{effect['estimate']:.3g} ± {effect['standard_error']:.2g} {effect['unit']}",
                f"{effect['for_life']:.3g} ± {effect['for_life_standard_error']:.2g} {effect['unit']}",
            )
            for name, effect in zip(self.stress_names, model["stress_effects"], strict=False)
        ]

    def _rank(self, model: dict[str, Any]) -> dict[str, object]:
        table = model["degradation"]
        life = rounded(model.get("life_at_test", model["life"])["estimate"], 3)
        return {
            "process": table["process"],
            "noise": ", ".join(key.removesuffix("_factor") for key in NOISE if key in table),
            "index": table.get("volatility_index"),
            "aic": round(model["aic"], 2),
            "life": with_unit(life, self.time_unit),
        }
