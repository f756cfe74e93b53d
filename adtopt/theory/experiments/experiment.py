"""The public seam between a model of what a unit shows and the planning of a test."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np


class Experiment(Protocol):
    """A model of your own, for `Custom(experiment=...)`. It needs only the two methods below.

    Results and reports also use these members, if it has them. `simulate` needs all but the second.

    parameters : mapping
        The name and the planning value of each parameter, in the order of the matrices.
    assumptions() -> list of str
        What the precision rests on.
    life(values) -> float
        The life at use, at an array of the parameters' values.
    draw(stress, times, units, rng) -> data
        One simulated group, in any form that `score` takes.
    score(values, stress, times, data) -> (float, array, array)
        That group's log-likelihood, its gradient, and its information.

    Examples
    --------
    >>> class Line:  # a reading is a + b·stress, with a variance of 1
    ...     def information(self, stress, times):
    ...         return [[len(times) * a * b for a in (1, *stress)] for b in (1, *stress)]
    ...     def gradient(self):
    ...         return [1, 0]
    >>> stress = {"relation": "linear", "use": 0, "max": 2, "levels": [1, 1.5, 2]}
    >>> problem = adtopt.Custom(experiment=Line(), stresses=[stress], test={"readouts": [1], "max_units": 9})
    >>> [(group.stress, group.units) for group in adtopt.solve(problem).plan.groups]
    [([1.0], 6), ([2.0], 3)]
    """

    def information(self, stress: Sequence[float], times: Sequence[float]) -> np.ndarray:
        """Fisher's p × p information from one unit, held at `stress` in its own units and read at `times`."""
        ...

    def gradient(self) -> np.ndarray:
        """That of ln life at use, (p,). With (k, p), the sum of k variances is minimised."""
        ...
