"""Independent answers: the papers' matrices inverted as they stand, and exhaustive search.

Nothing here uses the package's own formulas, except for the gradient of life, which tests/theory checks.
"""

import itertools

import numpy as np
from scipy import optimize, special

PARAMETERS = 3  # a plan needs a reading for each


def reading_information(model, s, interval):
    """Hong and Ye's M, along two new last axes."""
    s, interval = np.broadcast_arrays(s, interval)
    rate = np.exp(model.log_rate + model.acceleration * s)
    k = rate**2 * interval / (np.exp(model.log_factor) * rate**model.index) ** 2
    w = np.full(k.shape, 0.5)
    if model.power == 2:
        w = np.where(k < 1e5, k**2 * special.polygamma(1, k) - k, 0.5 + 1 / (6 * k))
    f = np.stack([np.ones_like(k), s, np.zeros_like(k)], axis=-1)
    g = (model.power - 2 * model.index) * f - [0, 0, 2]
    return (
        k[..., None, None] * f[..., None] * f[..., None, :]
        + w[..., None, None] * g[..., None] * g[..., None, :]
    )


def quadratic_form(F, h):
    """hᵀF⁻¹h for symmetric 3 × 3 matrices, by cofactors. The second element of h is zero."""
    a, b, c, d, e, f = (F[..., i, j] for i, j in ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)))
    first, cross, last = d * f - e * e, b * e - c * d, a * d - b * b
    return (h[0] ** 2 * first + 2 * h[0] * h[2] * cross + h[2] ** 2 * last) / (
        a * first + b * (c * e - b * f) + c * cross
    )


def life_gradient(problem):
    return np.array([problem.precision.by_rate, 0, problem.precision.by_factor])


def constant_stress_loss(problem, plan):
    s = problem.stress.scale.standardise(plan.stress)
    matrices = reading_information(problem.degradation.model, s, plan.interval)
    h = life_gradient(problem)
    return h @ np.linalg.solve(np.tensordot(plan.units, matrices, 1) * plan.inspections, h)


def constant_stress_plans(problem, grid=21):
    """Every two-level or compromise plan in the budget, with stresses on a grid or at the listed settings.

    Yields a dictionary of arrays for each interval, with axes (allocation, stresses). Each has the most
    inspections that it can afford, and `loss` is that of one inspection.
    """
    cost, test, scale = problem.cost, problem.test, problem.stress.scale
    points = scale.standardise(problem.stress.levels) if problem.stress.levels else np.linspace(0, 1, grid)
    most = int(min(cost.budget / (cost.per_unit + cost.per_measurement), test.max_units or np.inf))
    if test.middle_share:
        s = np.array([(low, (low + 1) / 2, 1) for low in points[:-1]])
        middles = {n: int(test.middle_share * n + 1e-9) for n in range(3, most + 1)}
        units = np.array(
            [(a, b, n - a - b) for n, b in middles.items() if b for a in range(1, n - b)]
        ).reshape(-1, 3)
    else:
        s = np.array(list(itertools.combinations(points, 2)))
        units = np.array([(a, n - a) for n in range(2, most + 1) for a in range(1, n)]).reshape(-1, 2)
    units = units[units.max(axis=1) <= (test.max_units_per_level or np.inf)]
    for steps in itertools.count(1):
        interval, total = steps * test.time_step, units.sum(axis=1)
        price = cost.per_time * interval + cost.per_measurement * total
        m = np.floor((cost.budget - cost.per_unit * total) / price + 1e-9)
        m = np.minimum(m, np.floor((test.max_duration or np.inf) / interval + 1e-9))
        if not (fits := (m >= test.min_inspections) & (m * total >= PARAMETERS)).any():
            return
        F = np.einsum(
            "al,slij->asij", units[fits], reading_information(problem.degradation.model, s, interval)
        )
        yield {
            "interval": interval,
            "units": units[fits].T[..., None],
            "stress": scale.expression(s).T[:, None],
            "inspections": m[fits, None],
            "loss": quadratic_form(F, life_gradient(problem)),
        }


def least_constant_stress_loss(problem, allowed=None, max_duration=np.inf, grid=21):
    """`allowed(units, stress)` says which allocations and stresses count."""
    best = np.inf
    for plans in constant_stress_plans(problem, grid):
        m = np.minimum(plans["inspections"], np.floor(max_duration / plans["interval"] + 1e-9))
        fits = (m >= problem.test.min_inspections) & (
            allowed(plans["units"], plans["stress"]) if allowed else True
        )
        fits = fits & (m * plans["units"].sum(axis=0) >= PARAMETERS)
        best = min(best, np.where(fits, plans["loss"] / np.maximum(m, 1), np.inf).min())
    return best


def critical_value_variance(problem, shares, x, y):
    """Wu's V from the 4 × 4 matrix."""
    life, F = problem.life, np.zeros((4, 4))
    stops = np.broadcast_to(problem.test.log_censoring_time, len(x))
    for share, X, stop in zip(shares, x, stops, strict=True):
        for Y in y:
            eta = (stop - life.intercept - life.stress_slope * X - life.threshold_slope * Y) / life.sigma
            log_height = -eta * eta / 2 - 0.5 * np.log(2 * np.pi)
            height, failed, hazard = (
                np.exp(log_height),
                special.ndtr(eta),
                np.exp(log_height - special.log_ndtr(-eta)),
            )
            f = np.array([1, X, Y])
            F[:3, :3] += share * (failed - height * (eta - hazard)) * np.outer(f, f)
            F[:3, 3] += share * -height * (1 + eta * (eta - hazard)) * f
            F[3, 3] += share * (2 * failed - eta * height * (1 + eta * (eta - hazard)))
    F[3, :3] = F[:3, 3]
    h = np.array([1.0, 1, 1, 0])
    try:
        return float(np.sum(np.linalg.solve(np.linalg.cholesky(F), h).clip(-1e15, 1e15) ** 2))
    except np.linalg.LinAlgError:
        return 1e30


def evolve_critical_value(problem, seed=0, tol=1e-4):
    """The least V that differential evolution finds over shares, stresses and thresholds."""
    free, loose = problem.test.levels - 1, problem.thresholds.count - 1
    apart = problem.thresholds.min_separation or (0.5 / loose if loose > 1 else 0)

    def log_variance(point):
        shares = np.diff([0, *np.sort(point[:free]), 1])
        x = [*np.sort(point[free : 2 * free])[::-1], 0]
        y = np.sort(point[2 * free :]) * (1 - apart * loose) + apart * np.arange(1, loose + 1)
        return np.log(critical_value_variance(problem, shares, x, [0, *y]))

    return np.exp(
        optimize.differential_evolution(
            log_variance, [(0, 1)] * (2 * free + loose), seed=np.random.default_rng(seed), tol=0, atol=tol
        ).fun
    )


def acceptance_time(standard, accelerated, end):
    """t*, by the real root of the cubic."""
    (rate0, sigma0, power0), (rate1, sigma1, power1) = standard, accelerated
    roots = np.roots(
        [2 * rate1**2, 0, sigma1**2 - 2 * rate1 * rate0 * end**power0, -sigma1 * sigma0 * end ** (power0 / 2)]
    )
    return roots[np.abs(roots.imag) < 1e-9 * np.abs(roots)].real.max() ** (2 / power1)


def acceptance_information(parameters, times):
    """One unit's information after each reading in turn, along the last axis of `times`."""
    rate, sigma, power = parameters
    length = np.diff(times**power, prepend=0)
    slope = np.diff(times**power * np.log(times), prepend=0)
    mean = np.stack([-length, 0 * length, -rate * slope], axis=-1) / (sigma * np.sqrt(length))[..., None]
    spread = np.stack([0 * length, 2 / sigma + 0 * length, slope / length], axis=-1)
    return (mean[..., None] * mean[..., None, :] + spread[..., None] * spread[..., None, :] / 2).cumsum(
        axis=-3
    )


def acceptance_schedules(problem):
    """For each interval: the numbers of readings that one unit can afford, and the two parts of the variance.

    Yields (interval, readings, the standard test's part, one unit's part for each number of readings).
    """
    standard, cost, test = problem.standard, problem.cost, problem.test
    theta = np.concatenate([standard.parameters, problem.accelerated.parameters])
    times = [
        [acceptance_time(*np.split(theta + side * step, 2), standard.end) for side in (1, -1)]
        for step in np.diag(theta * 1e-6)
    ]
    gradient = -np.diff(times)[:, 0] / (2e-6 * theta)
    fixed = gradient[:3] @ np.linalg.solve(
        standard.units * acceptance_information(theta[:3], standard.readings)[-1], gradient[:3]
    )
    fewest = max(2, test.min_inspections)
    for steps in itertools.count(1):
        interval = steps * test.time_step
        most = (cost.budget - cost.per_unit) / (cost.per_time * interval + cost.per_measurement)
        m = np.arange(1, int(min(most, (test.max_duration or np.inf) / interval) + 1e-9) + 1)
        if len(m) < fewest:
            return
        matrices, m = acceptance_information(theta[3:], interval * m)[fewest - 1 :], m[fewest - 1 :]
        yield interval, m, fixed, np.linalg.solve(matrices, gradient[3:, None])[..., 0] @ gradient[3:]


def enumerate_acceptance(problem):
    """The paper's enumeration: each interval and number of readings, with all the units that the rest buys.

    Returns (variance, units, interval, readings).
    """
    cost, best = problem.cost, (np.inf,)
    for interval, m, fixed, per_unit in acceptance_schedules(problem):
        units = np.floor(
            (cost.budget - cost.per_time * interval * m) / (cost.per_measurement * m + cost.per_unit) + 1e-9
        )
        units = np.minimum(units, problem.test.max_units or np.inf)
        variances = fixed + per_unit / units
        variances[units * m < PARAMETERS] = np.inf
        k = variances.argmin()
        best = min(best, (variances[k], int(units[k]), interval, int(m[k])))
    return best
