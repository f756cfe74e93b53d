"""Fit every form of the custom model to a pilot, by maximum likelihood from several starts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from adtopt.pilot.custom.prepared import Pilot
from adtopt.pilot.custom.starts import Units, mean_starts, with_variances
from adtopt.pilot.data.options import Options
from adtopt.pilot.models.constant import indices_for
from adtopt.theory.ascent import Score, ascend, invert
from adtopt.theory.experiments.laws import LAWS
from adtopt.theory.experiments.paths import (
    ACCELERATIONS,
    ERROR_VARIANCE,
    POWER,
    START,
    START_VARIANCE,
    VARIANCES,
    VOLATILITY,
    Paths,
)
from adtopt.theory.process import Process

TERMS = tuple(range(START_VARIANCE, ERROR_VARIANCE + 1))
_AT_ONCE = 300_000  # covariance entries that are worked on together; more are no quicker, and need memory


@dataclass(frozen=True)
class Form:
    """A process, the places of its noise terms, and its volatility index."""

    process: Process
    terms: tuple[int, ...]
    index: float


@dataclass(frozen=True)
class Fitted:
    """In the pilot's own units. With one level, the rate is that of the level."""

    form: Form
    paths: Paths
    covariance: np.ndarray  # of the estimated parameters
    log_likelihood: float

    @property
    def aic(self) -> float:
        return 2 * len(self.paths.estimated) - 2 * self.log_likelihood


def obstacle_to_rising(pilot: Pilot) -> str | None:
    """Why the gamma and inverse Gaussian processes cannot have given these readings."""
    if (pilot.readings.time == 0).any():
        return "the units start from different values"
    if pilot.readings.is_replicate.any():
        return "they have no reading error, which replicates need"
    stalls = (pilot.increments <= 0).any()
    return "a reading does not move on from the one before, or from the start" if stalls else None


def forms_for(pilot: Pilot, options: Options) -> Iterator[Form]:
    """All that are not singular for the pilot's reading times."""
    most = max(places.shape[1] for places, _ in pilot.by_count)
    has_zero = (pilot.readings.time == 0).any()
    has_replicates = pilot.readings.is_replicate.any()
    for process in [options.process] if options.process else [law.process for law in LAWS.values()]:
        indices = indices_for(process, options, pilot.has_one_level)
        if LAWS[process].only_rises:
            if not obstacle_to_rising(pilot):
                yield from (Form(process, (VOLATILITY,), index) for index in indices)
            continue
        # A unit that is read once shows only the sum of its start and its error.
        available = TERMS[:-1] if most == 1 else TERMS
        for terms in (subset for size in range(1, 5) for subset in combinations(available, size)):
            is_too_smooth = VOLATILITY not in terms and most > len(terms)
            needs_error = has_replicates or (has_zero and START_VARIANCE not in terms) or is_too_smooth
            if needs_error and ERROR_VARIANCE not in terms:
                continue
            yield from (Form(process, terms, index) for index in (indices if VOLATILITY in terms else (0.0,)))


def fit_all(pilot: Pilot, options: Options) -> list[Fitted]:
    """Best AIC first. A form with a variance that ends at zero is the simpler form, and is left out."""
    units, forms, found = Units.of(pilot), list(forms_for(pilot, options)), []
    for process in dict.fromkeys(form.process for form in forms):
        started = replace(pilot, start=pilot.start or 0.0) if LAWS[process].only_rises else pilot
        of_process = [f for f in forms if f.process == process]
        found += _FormFits(started, units, process, options.time_power).run(of_process)
    return sorted(found, key=lambda fitted: fitted.aic)


class _FormFits:
    """The forms of one process. They are fitted together, in units in which the numbers are near 1."""

    def __init__(self, pilot: Pilot, units: Units, process: Process, power: float | None) -> None:
        self.pilot, self.units, self.power = pilot, units, power
        self.scaled = units.applied_to(pilot)
        law = LAWS[process]
        self.values = self.scaled.increments if law.only_rises else self.scaled.y
        self.samples = self.scaled.samples(law, self.values)
        size = ACCELERATIONS.start + pilot.s.shape[1]
        self.template = law(np.zeros(size), np.arange(size), 0.0, math.nan, pilot.sign)

    def run(self, forms: Sequence[Form]) -> list[Fitted]:
        best: dict[Form, tuple[float, np.ndarray]] = {}
        pairs = product(mean_starts(self.scaled, self.power), forms)
        self._climb([(f, with_variances(self.scaled, mean, f.terms, f.index)) for mean, f in pairs], best)
        # Then each form starts from the best mean path of all, and from the best of the forms within it.
        starts, ranked = [], sorted(best, key=lambda form: -best[form][0])
        for form in forms if best else ():
            starts.append((form, with_variances(self.scaled, best[ranked[0]][1], form.terms, form.index)))
            within = (other for other in ranked if set(other.terms) < set(form.terms))
            alike = (o for o in within if o.index == form.index or VOLATILITY not in o.terms)
            if simpler := next(alike, None):
                starts.append((form, best[simpler][1]))
        self._climb(starts, best)
        if not (reached := [form for form in forms if form in best]):
            return []
        tops = np.array([best[form][1] for form in reached])
        informations = self._score(tops, np.array([form.index for form in reached]))[2]
        fits = (self._fitted(form, *best[form], informations[k]) for k, form in enumerate(reached))
        return [fitted for fitted in fits if np.isfinite(fitted.covariance).all()]

    def _is_free(self, form: Form) -> np.ndarray:
        is_free = np.ones(len(self.template.theta), dtype=bool)
        is_free[START] = self.pilot.start is None
        is_free[POWER] = self.power is None
        is_free[VARIANCES] = [term in form.terms for term in TERMS]
        is_free[ACCELERATIONS] = not self.pilot.has_one_level
        return is_free

    def _score(self, theta: np.ndarray, index: np.ndarray) -> Score:
        entries = sum(sample.times.size * sample.times.shape[1] for sample in self.samples)
        batches = np.array_split(np.arange(len(theta)), min(len(theta), 1 + len(theta) * entries // _AT_ONCE))
        scores = [replace(self.template, theta=theta[k], index=index[k]).score(self.samples) for k in batches]
        height, gradient, information = map(np.concatenate, zip(*scores, strict=True))
        return height, gradient, information

    def _climb(
        self, starts: list[tuple[Form, np.ndarray]], best: dict[Form, tuple[float, np.ndarray]]
    ) -> None:
        """Keep each top, under the form that has the terms which are left there."""
        if not starts:
            return
        forms = [form for form, _ in starts]
        index = np.array([form.index for form in forms])
        is_free = np.array([self._is_free(form) for form in forms])
        points, floors = np.array([theta for _, theta in starts]), self.template.least_estimates
        tops, _, heights = ascend(
            lambda theta, rows: self._score(theta, index[rows]), points, floors, is_free
        )
        for form, theta, height in zip(forms, tops, heights.tolist(), strict=True):
            terms = tuple(term for term in form.terms if theta[term] > 0)
            reached = Form(form.process, terms, form.index if VOLATILITY in terms else 0.0)
            if height > best.get(reached, (-math.inf,))[0]:
                best[reached] = height, theta

    def _fitted(self, form: Form, height: float, theta: np.ndarray, information: np.ndarray) -> Fitted:
        free = np.flatnonzero(self._is_free(form))
        restored, jacobian = self.units.restored(theta, form.index)
        jacobian = jacobian[np.ix_(free, free)]
        covariance = jacobian @ invert(information[np.ix_(free, free)]) @ jacobian.T
        paths = replace(self.template, theta=restored, estimated=free, index=form.index)
        of_scale = self.pilot.log_jacobian - len(self.values) * math.log(self.units.size)
        return Fitted(form, paths, covariance, height + of_scale + paths.log_constant(self.values))
