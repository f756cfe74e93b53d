"""What a custom fit returns."""

from dataclasses import dataclass, field
from typing import Any

from adtopt.core.document import Notes, Part, Table, plain, rounded, show, with_unit
from adtopt.pilot.models.fit_result import Fit
from adtopt.problems.custom.degradation import NOISE

MOST_SHOWN = 8  # models in the text; the JSON and the CSV have all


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

    def parts(self) -> list[Part]:
        best = self.models[0]
        estimates = [
            (
                key,
                value,
                best["standard_errors"].get(key, "known" if key in best["degradation"]["known"] else ""),
            )
            for key, value in best["degradation"].items()
            if key != "known" and value is not None
        ]
        tests = [
            (
                name.replace("_", " ").capitalize(),
                "cannot be tested" if (p := test["p_value"]) is None else f"p = {p:.2g}",
            )
            for name, test in self.lack_of_fit.items()
        ]
        shown = self.models[:MOST_SHOWN]
        return [
            Table("Life at the tested condition", self._life(best["life_at_test"]))
            if "life_at_test" in best
            else Table("Life at use", self._life(best["life"])),
            Table(
                "Effect of stress",
                self._effects(best),
                ["Stress", "Quantity", "For the rate", "For the life"],
            ),
            Table("Best model", estimates, ["Key", "Value", "Standard error"]),
            Table("Lack of fit", tests),
            Table.of(
                f"The best {len(shown)} of {len(self.models)} models", [self._rank(model) for model in shown]
            ),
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
        return {
            "process": table["process"],
            "noise": ", ".join(key.removesuffix("_factor") for key in NOISE if key in table),
            "index": table.get("volatility_index"),
            "aic": round(model["aic"], 2),
            "life": with_unit(
                rounded(model.get("life_at_test", model["life"])["estimate"], 3), self.time_unit
            ),
        }
