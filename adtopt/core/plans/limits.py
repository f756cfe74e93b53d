"""The limits that hold a result back, and what a little more of each would be worth."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from adtopt.core.document import Part, Table, percent, rounded


class Usage(NamedTuple):
    """How much of a limit is used. It *binds* if less than a `step` is left."""

    limit: str
    used: float
    allowed: float | None
    step: float

    @property
    def slack(self) -> float:
        left = (self.allowed or 0) - self.used
        return left if left > 1e-9 * abs(self.used) else 0.0

    @property
    def binds(self) -> bool:
        return self.allowed is not None and self.slack < self.step


def fixed(limit: str, amount: float) -> Usage:
    """A size that the instance gives."""
    return Usage(limit, amount, amount, 1)


def explanation(usages: Iterable[Usage], worth: Mapping[str, float]) -> dict[str, Any]:
    """The keys of a result. `worth` is what the objective would gain by one more of each resource."""
    binding = [usage for usage in usages if usage.binds]
    limits = [{"limit": u.limit, "allowed": u.allowed, "used": u.used, "slack": u.slack} for u in binding]
    gains = [{"resource": name, "estimate": rounded(gain, 3)} for name, gain in worth.items()]
    return {"limits": limits, "marginal_worth": gains}


def explanation_tables(details: Mapping[str, Any]) -> list[Part]:
    limits = [{key: rounded(value, 6) for key, value in row.items()} for row in details.get("limits", ())]
    worth = [tuple(row.values()) for row in details.get("marginal_worth", ())]
    in_use = [(chamber, percent(share)) for chamber, share in details.get("utilisation", {}).items()]
    at_work = [(name, percent(share)) for name, share in details.get("resource_utilisation", {}).items()]
    return [
        Table.of("Limits that bind", limits),
        Table("Utilisation, until the last run ends", in_use),
        Table("Utilisation of what the readings need, from the first to the last", at_work),
        Table("Marginal worth (estimates)", worth, ["One more of", "Improves the objective by about"]),
    ]
