"""A seeded sample of critical-value designs, from which a local solver starts.

A design is coded as a point of the unit cube: a weight for each level, then the free X, then the free Y.
"""

import numpy as np

from adtopt.problems.critical_value.variance import SEPARATION, Crossings, Design

# More of either misses fewer basins, at the price of time. Both count for each dimension of the cube.
POINTS, STEPS = 40, 3
FIRST_STEP, LAST_STEP = 0.3, 0.03  # of the random walk downhill
MOVED = 2.5  # coordinates that one step moves, on average
OVERSHOOT = 0.1  # points are drawn this far outside the cube, so that some lie on its faces
NEAR_BEST = 1.4  # a basin gets a start if its best point is within this factor of the best of all
APART = 0.2  # designs further apart than this count as in different basins


class DesignSample:
    """Points and their variances, best first. Each design has drifted downhill for a few steps."""

    def __init__(self, crossings: Crossings) -> None:
        self.crossings = crossings
        rng, levels = np.random.default_rng(0), crossings.levels
        size = 2 * levels + crossings.thresholds - 2
        points = rng.uniform(-OVERSHOOT, 1 + OVERSHOOT, (POINTS * size, size)).clip(0, 1)
        # Where most cells are censored, only designs near the extreme have any information.
        points[:, levels:] *= np.minimum(1, 10 ** rng.uniform(-2, 3, (len(points), 1)))
        variances = crossings.variance(*self.decode(points))
        for step in np.geomspace(FIRST_STEP, LAST_STEP, STEPS * size):
            moves = step * rng.normal(size=points.shape) * (rng.random(points.shape) < MOVED / size)
            trials = (points + moves * np.minimum(1, 3 * points + 0.1)).clip(0, 1)  # shorter steps near 0
            found = crossings.variance(*self.decode(trials))
            better = found < variances
            points[better], variances[better] = trials[better], found[better]
        order = np.argsort(variances, kind="stable")
        self.points, self.variances = points[order], variances[order]

    def decode(self, points: np.ndarray) -> Design:
        """Allowed designs from points of the unit cube, or near it."""
        levels, settings = self.crossings.levels, self.crossings.settings
        weights, x, y = np.split(points.clip(0, 1), [levels, 2 * levels - 1], axis=1)
        zero = np.zeros((len(points), 1))
        x = np.hstack([zero, x])
        has_several = self.crossings.thresholds > 1
        y = _rising(np.hstack([zero, y]), self.crossings.separation) if has_several else zero + 1
        if settings is None:
            x = _rising(x, SEPARATION)
        else:
            skipped = np.round(np.sort(x) * (len(settings) - levels)).astype(int)
            x = settings[::-1][skipped + np.arange(levels)]
        weights = weights + 1e-3
        return weights / weights.sum(axis=1, keepdims=True), x[:, ::-1], y

    def starts(self) -> list[Design]:
        """The best sampled designs that lie well apart, one for each likely basin."""
        shares, x, y = self.decode(self.points)
        places, chosen = np.hstack([shares, x, y]), list[int]()
        left = (self.variances < NEAR_BEST * self.variances[0]) | (np.arange(len(places)) == 0)
        while left.any() and len(chosen) < self.points.shape[1] - 1:
            chosen.append(first := int(left.argmax()))
            left &= np.abs(places - places[first]).max(axis=1) > APART
        return [(shares[k], x[k], y[k]) for k in chosen]


def _rising(values: np.ndarray, separation: float) -> np.ndarray:
    count = values.shape[1]
    return np.sort(values) * (1 - separation * (count - 1)) + separation * np.arange(count)
