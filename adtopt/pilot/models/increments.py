"""The likelihood of independent increments, and its maximum for one process."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from adtopt.pilot.data.observed_paths import ObservedPaths
from adtopt.theory import likelihood
from adtopt.theory.ascent import maximise
from adtopt.theory.process import POWERS, Model, Process


class ObservedIncrements:
    """Increments grouped by stress and by their two times, which is all that any time power needs."""

    def __init__(self, paths: ObservedPaths, s: np.ndarray) -> None:
        self.x = x = paths.after - paths.before
        group = paths.group
        member = np.zeros(group.max() + 1, dtype=int)
        member[group] = np.arange(len(group))
        self.s = s[member]
        self.start, self.end = paths.start[member], paths.end[member]
        self.count = np.bincount(group)
        self.mean = np.bincount(group, x) / self.count
        self.group, mean = group, self.mean[group]
        self.scatter = {"wiener": np.bincount(group, (x - mean) ** 2)}
        if (x > 0).all():
            self.scatter["gamma"] = np.bincount(group, np.log(mean / x))
            self.scatter["inverse-gaussian"] = np.bincount(group, 1 / x - 1 / mean)
        self.log_sum = np.log(x).sum() if (x > 0).all() else 0.0
        self.one_level = np.ptp(s) == 0

    def groups(self, process: Process, power: float) -> likelihood.Groups:
        interval = self.end**power - self.start**power
        s = self.s * (not self.one_level)
        return likelihood.Groups(s, interval, self.count, self.mean, self.scatter[process], self.log_sum)


@dataclass(frozen=True)
class Candidate:
    """At one level, the log rate is that of the level, and there is no acceleration."""

    process: Process
    model: Model
    power: float
    covariance: np.ndarray  # of (δ1, δ2, ln a), and of the power if it was estimated
    height: float


def at_power(data: ObservedIncrements, process: Process, index: float, power: float) -> Candidate:
    groups, free = data.groups(process, power), [0, 2] if data.one_level else [0, 1, 2]
    template = Model(POWERS[process], 0.0, 0.0, 0.0, index)

    def full(theta: np.ndarray) -> np.ndarray:
        return np.insert(theta, 1, 0.0, axis=-1) if data.one_level else theta

    def score(theta: np.ndarray) -> likelihood.Score:
        height, gradient, information = likelihood.score(template, groups, full(theta))
        return height, gradient[:, free], information[:, free][:, :, free]

    theta, covariance, height = maximise(score, _moments(data, groups, index)[None, free])
    padded = np.zeros((3, 3))
    padded[np.ix_(free, free)] = covariance[0]
    model = likelihood.with_parameters(template, full(theta[0]))
    return Candidate(process, model, power, padded, float(np.nan_to_num(height[0], nan=-1e300)))


def _moments(data: ObservedIncrements, groups: likelihood.Groups, index: float) -> np.ndarray:
    """A start: a line through the log rates of the levels, and the spread about it."""
    levels, level = np.unique(groups.s, return_inverse=True)
    changes = np.bincount(level, groups.count * groups.mean)
    rates = changes / np.bincount(level, groups.count * groups.interval)
    logs = np.log(np.maximum(rates, 1e-3 * np.abs(rates).max() + 1e-300))
    slope, intercept = np.polyfit(levels, logs, 1) if len(levels) > 1 else (0.0, logs[0])
    rate = np.exp(intercept + slope * groups.s)
    of_means = groups.count * (groups.mean - rate * groups.interval) ** 2
    squares = (data.scatter["wiener"] + of_means) / groups.interval
    variance = (squares / rate ** (2 * index)).sum() / groups.count.sum()
    return np.array([intercept, slope, np.log(variance + 1e-300) / 2])


def with_free_power(data: ObservedIncrements, process: Process, index: float) -> Candidate:
    """By the profile likelihood.

    Its curvature gives the power's variance, which spreads to the other estimates.
    """

    def at(log_power: float) -> Candidate:
        return at_power(data, process, index, math.exp(log_power))

    grid = np.log(np.geomspace(0.05, 5, 9))
    top = int(np.clip(np.argmax([at(point).height for point in grid]), 1, 7))
    search = {"bounds": grid[[top - 1, top + 1]], "method": "bounded", "options": {"xatol": 1e-7}}
    best = minimize_scalar(lambda point: -at(point).height, **search).x
    below, here, above = (at(best + step) for step in (-0.005, 0, 0.005))
    bend = (2 * here.height - below.height - above.height) / (0.005 * here.power) ** 2
    ends = [
        np.array([c.model.log_rate, c.model.acceleration, c.model.log_factor, c.power])
        for c in (below, above)
    ]
    drift = (ends[1] - ends[0]) / (above.power - below.power)
    of_power = np.outer(drift, drift) / (bend if bend > 0 else np.nan)
    return replace(here, covariance=np.pad(here.covariance, (0, 1)) + of_power)
