"""Degradation paths: what all their laws share.

With the rate μ = exp(δ1 + Σ δ2_k·s_k), a unit has the *wear* w = μ·t^p, and its mean path is start ± w. Under
steps of stress exposure accumulates, so w = (∫ μ^(1/p) dt)^p. A law says how readings scatter about that.

Standardised stresses and times run along the last axis of `s` and `times`. Any further axes broadcast with
those of the parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from adtopt.theory.ascent import Score, ascend
from adtopt.theory.numbers import Real, transposed
from adtopt.theory.process import Process

# The places of the parameters. A noise term is held as its variance, in which zero is an ordinary value.
START, POWER, START_VARIANCE, RATE_VARIANCE, VOLATILITY, ERROR_VARIANCE, LOG_RATE = range(7)
VARIANCES = slice(START_VARIANCE, LOG_RATE)
ACCELERATIONS = slice(LOG_RATE + 1, None)
LEAST_POWER = 0.05
_AT_ONCE = 2_000_000  # readings that are drawn together; more are quicker, and need more memory


class Steps(NamedTuple):
    """A profile of stress, which changes only at readings."""

    s: np.ndarray  # (..., step, stress)
    until: np.ndarray  # (..., step)


Profile = Steps | np.ndarray  # an array of stresses is held throughout


class Wear(NamedTuple):
    """At each reading. A group's *local* parameters end with the ln μ of each of its steps."""

    mean: np.ndarray
    slopes: np.ndarray  # (..., by p and then by each ln μ, reading)
    rate: np.ndarray  # μ since the reading before
    rate_slopes: np.ndarray  # those of its logarithm, likewise

    @property
    def places(self) -> list[int]:
        """Those of the slopes among the local parameters. The last is the last of all."""
        return [POWER, *range(LOG_RATE, LOG_RATE + self.slopes.shape[-2] - 1)]


@dataclass(frozen=True)
class Sample:
    """The sufficient statistics of groups with equally many readings, which run along the first axis.

    Where there are many data sets, `mean` and `scatter` have an axis for those in front.
    """

    s: Profile
    times: np.ndarray
    units: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray  # as its law defines it


@dataclass(frozen=True, eq=False)
class Paths(ABC):
    """`theta` has the parameters along its last axis, and may hold many sets of them."""

    process: ClassVar[Process]
    only_rises: ClassVar[bool]  # if so, its start is known, its data are increments, and units are alike
    theta: np.ndarray
    estimated: np.ndarray  # the places of those that a test has to estimate
    index: Real  # b, in the volatility a·μ^b
    failure_level: float  # on the scale of the paths
    sign: int  # 1 if paths rise to it, and -1 if they fall

    # What each law supplies. Derivatives are by the local parameters.

    @abstractmethod
    def local_information(self, s: Profile, times: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def covariance(self, s: Profile, times: np.ndarray) -> np.ndarray:
        """That of one unit's readings."""

    @abstractmethod
    def local_score(self, sample: Sample) -> Score:
        """For one unit of each group, less the `log_constant`."""

    @abstractmethod
    def log_wear_at_failure(self, quantile: float) -> tuple[np.ndarray, np.ndarray]:
        """At which that share of units at use has failed, and its gradient along the first axis."""

    @abstractmethod
    def share_past(self, s: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The share of readings, with their error, that lie past the failure level at times after 0."""

    @abstractmethod
    def draw_statistics(
        self, s: Profile, times: np.ndarray, units: int, rng: np.random.Generator, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the scatter of one group, in `size` simulated tests."""

    @staticmethod
    @abstractmethod
    def scatter(values: np.ndarray) -> np.ndarray:
        """That of one group's data, by (unit, reading)."""

    @staticmethod
    @abstractmethod
    def log_constant(values: np.ndarray) -> float:
        """The terms of the log-likelihood of some data that no parameter is in."""

    @abstractmethod
    def assumptions(self, failure_level: float, quantile: float) -> list[str]: ...

    # The mean path.

    def __getitem__(self, place: int) -> np.ndarray:
        """One parameter, with a last axis of length 1 that lines up with reading times."""
        return self.theta[..., place, None]

    def with_estimates(self, estimates: np.ndarray) -> Self:
        theta = np.tile(self.theta, (*estimates.shape[:-1], 1))
        theta[..., self.estimated] = estimates
        return replace(self, theta=theta)

    def rate(self, s: np.ndarray) -> np.ndarray:
        return np.exp(self[LOG_RATE] + (self.theta[..., ACCELERATIONS] * s).sum(-1, keepdims=True))

    def wear(self, s: Profile, times: np.ndarray) -> Wear:
        if isinstance(s, Steps):
            return self._stepped_wear(s, times)
        mean = (rate := self.rate(s)) * times ** self[POWER]
        return Wear(mean, np.stack([special.xlogy(mean, times), mean], axis=-2), rate, np.array([[0], [1]]))

    def _stepped_wear(self, steps: Steps, times: np.ndarray) -> Wear:
        rates = replace(self, theta=self.theta[..., None, :]).rate(steps.s)  # (..., step, 1)
        speeds = rates ** (1 / self[POWER][..., None])
        ends, times = steps.until[..., None], times[..., None, :]
        exposures = speeds * np.diff(np.minimum(times, ends), axis=-2, prepend=0)  # (..., step, reading)
        exposure = exposures.sum(axis=-2)
        mean = exposure ** self[POWER]
        by_rates = exposures * (mean / np.where(exposure > 0, exposure, 1))[..., None, :]
        by_power = special.xlogy(mean, exposure) - (by_rates * np.log(speeds)).sum(axis=-2)
        in_step = np.diff(1 * (times <= ends), axis=-2, prepend=0)
        slopes = np.concatenate([by_power[..., None, :], by_rates], axis=-2)
        return Wear(mean, slopes, (rates * in_step).sum(axis=-2), np.insert(in_step, 0, 0, axis=-2))

    def mean(self, s: Profile, times: np.ndarray) -> np.ndarray:
        return self[START] + self.sign * self.wear(s, times).mean

    def spread(self, s: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The standard deviation of the error-free paths."""
        wear = self.wear(s, times)
        noise = self[VOLATILITY] * wear.rate ** (2 * self.index - 1) * wear.mean
        return np.sqrt(self[START_VARIANCE] + self[RATE_VARIANCE] * wear.mean**2 + noise)

    # In the estimated parameters.

    def lift(self, s: Profile) -> np.ndarray:
        """The derivatives of a group's local parameters (rows) by the estimated ones (columns)."""
        by_step = s.s if isinstance(s, Steps) else s[..., None, :]
        *batch, steps, _ = by_step.shape
        lift = np.zeros((*batch, 1, 1)) + np.eye(LOG_RATE + steps, self.theta.shape[-1])
        lift[..., LOG_RATE:, LOG_RATE] = 1
        lift[..., LOG_RATE:, ACCELERATIONS] = by_step
        return lift[..., self.estimated]

    def information(self, s: Profile, times: np.ndarray) -> np.ndarray:
        """Fisher's, from one unit that is read at these times."""
        lift = self.lift(s)
        return transposed(lift) @ self.local_information(s, times) @ lift

    def log_life(self, quantile: float) -> tuple[np.ndarray, np.ndarray]:
        """The logarithm of a quantile of life at use, and its gradient. Both are NaN where there is none."""
        power = self.theta[..., POWER]
        with np.errstate(all="ignore"):
            log_wear, gradient = self.log_wear_at_failure(quantile)
            value = (log_wear - self.theta[..., LOG_RATE]) / power
            gradient[LOG_RATE] -= 1
            gradient[POWER] = -value
            return value, np.moveaxis(gradient / power, 0, -1)[..., self.estimated]

    def draw(self, s: Profile, times: np.ndarray, units: int, rng: np.random.Generator, size: int) -> Sample:
        """`size` simulated data sets of one group."""
        mean, scatter = self.draw_statistics(s, times, units, rng, size)
        s = Steps(s.s[None], s.until[None]) if isinstance(s, Steps) else s[None]
        return Sample(s, times[None], np.array([units]), mean[:, None], scatter[:, None])

    def score(self, samples: Sequence[Sample]) -> Score:
        """For each row of parameters: the log-likelihood less its constant, its gradient, the information."""
        by_group = replace(self, theta=self.theta[:, None], index=np.reshape(self.index, (-1, 1, 1)))
        heights, gradients, informations = [], [], []
        for sample in samples:
            height, gradient, information = by_group.local_score(sample)
            lift = self.lift(sample.s)
            weighted = sample.units[:, None, None] * lift
            heights.append(height @ sample.units)
            gradients.append((gradient[..., None, :] @ weighted).sum(axis=(1, 2)))
            informations.append((transposed(weighted) @ information @ lift).sum(axis=1))
        return reduce(np.add, heights), reduce(np.add, gradients), reduce(np.add, informations)

    @property
    def least_estimates(self) -> np.ndarray:
        least = np.full(self.theta.shape[-1], -np.inf)
        least[VARIANCES] = -np.inf if self.only_rises else 0
        least[POWER] = LEAST_POWER
        return least[self.estimated]

    def refit(self, samples: Sequence[Sample]) -> tuple[Self, np.ndarray]:
        """Each data set's maximum-likelihood model, and its covariance. A failed fit has NaN."""

        def of_rows(estimates: np.ndarray, rows: np.ndarray) -> Score:
            sets = [replace(each, mean=each.mean[rows], scatter=each.scatter[rows]) for each in samples]
            return self.with_estimates(estimates).score(sets)

        start = np.tile(self.theta[self.estimated], (len(samples[0].mean), 1))
        estimates, covariance, _ = ascend(of_rows, start, self.least_estimates)
        return self.with_estimates(estimates), covariance


def at_the_earlier(values: np.ndarray) -> np.ndarray:
    """For each pair of readings, the value at the earlier one."""
    order = np.arange(values.shape[-1])
    return values[..., np.minimum.outer(order, order)]


def in_batches(size: int, units: int, readings: int) -> Iterator[tuple[int, int, int]]:
    """Shapes in which to draw so many readings."""
    most = max(1, _AT_ONCE // (size * readings))
    return ((size, min(most, units - done), readings) for done in range(0, units, most))
