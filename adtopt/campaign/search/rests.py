"""How long an engine waits after its turn, so that the others get theirs."""

from adtopt.campaign.search.best_schedule import BestSchedule


class Rest:
    """It is counted in seconds or, where the search must be repeatable, in turns of the engines."""

    def __init__(self, best: BestSchedule) -> None:
        self.best, self._until = best, 0.0

    @property
    def now(self) -> float:
        return self.best.turns if self.best.request.is_repeatable else self.best.request.clock.elapsed

    def begin(self, since: float, factor: float) -> None:
        """For so many times as long as the work has taken."""
        end = self.now + self.best.request.is_repeatable  # this turn counts too
        self._until = end + factor * (end - since)

    @property
    def is_over(self) -> bool:
        return self.now >= self._until
