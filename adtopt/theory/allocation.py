"""How precise an allocation of units to groups is, from nothing but the groups' information matrices.

With n_g units in group g, the information is F = Σ n_g·M_g and the loss is hᵀF⁻¹h. For any *direction* z with
hᵀz = 1, the precision 1 / loss is at most Σ n_g·zᵀM_g·z, and z = F⁻¹h / hᵀF⁻¹h attains that.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Groups identify the model if the sum of their matrices, each with trace 1, has no eigenvalue below this.
IDENTIFIED = 1e-8
_SINGULAR = 1e-13  # an eigenvalue that is this share of the largest is rounding
_RIDGE = 1e-12  # the share of its trace that is added to a singular information, to find a direction
_BALANCING_ROUNDS = 30  # of the multiplicative algorithm; it only sets scales, so it need not converge

Rows = np.ndarray | slice  # some of the groups


def weakest_combination(information: np.ndarray) -> np.ndarray | None:
    """How large a part each parameter has in what the information misses. None if it is regular."""
    size = np.sqrt(np.diag(information))
    if (size == 0).any():
        return (size == 0).astype(float)
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    missed = values < 1e3 * _SINGULAR
    return np.linalg.norm(vectors[:, missed], axis=1) if missed.any() else None


def _levelling(vector: np.ndarray) -> np.ndarray:
    """The reflection after which a vector's entries are all equal."""
    level = np.linalg.norm(vector) / math.sqrt(len(vector))
    normal = vector + math.copysign(level, vector.sum())
    return np.eye(len(vector)) - 2 * np.outer(normal, normal) / (normal @ normal)


@dataclass(frozen=True, eq=False)
class Information:
    """The groups' matrices and the gradient h, in coordinates in which the mean matrix is the identity.

    There, no entry of h is zero, so a row that equals one has a size against which it can be checked.
    """

    matrices: np.ndarray  # (group, parameter, parameter)
    gradient: np.ndarray
    whitening: np.ndarray

    @classmethod
    def whitened(cls, matrices: np.ndarray, gradient: np.ndarray) -> "Information":
        mean = matrices.mean(axis=0)
        size = np.sqrt(np.diag(mean))
        values, vectors = np.linalg.eigh(mean / np.outer(size, size))
        whitening = vectors / np.sqrt(values) / size[:, None]
        whitening = whitening @ _levelling(gradient @ whitening)
        return cls(whitening.T @ matrices @ whitening, gradient @ whitening, whitening)

    def of_others(self, matrices: np.ndarray) -> "Information":
        """Further groups, in the same coordinates."""
        return Information(self.whitening.T @ matrices @ self.whitening, self.gradient, self.whitening)

    def __getitem__(self, groups: Rows) -> "Information":
        return Information(self.matrices[groups], self.gradient, self.whitening)

    def __len__(self) -> int:
        return len(self.matrices)

    @cached_property
    def _flat(self) -> np.ndarray:
        return self.matrices.reshape(len(self), len(self.gradient) ** 2)

    def total(self, units: np.ndarray) -> np.ndarray:
        return (units @ self._flat).reshape(*units.shape[:-1], *self.matrices.shape[1:])

    # Precision.

    def loss(self, units: np.ndarray) -> float:
        """Infinite unless the groups that have units identify every parameter."""
        if self.missed_direction(units) is not None:
            return math.inf
        return float(self.losses(units))

    def losses(self, units: np.ndarray) -> np.ndarray:
        """For each row of units, all of which identify every parameter."""
        return np.linalg.solve(self.total(units), self.gradient[:, None])[..., 0] @ self.gradient

    def direction(self, units: np.ndarray) -> np.ndarray:
        """The z whose bound is exact at these units, which may be fractional and need identify nothing."""
        total = self.total(units)
        ridge = _RIDGE * (np.trace(total) or 1.0) * np.eye(len(total))
        solution = np.linalg.solve(total + ridge, self.gradient)
        return solution / (self.gradient @ solution)

    def steepest(self, units: np.ndarray) -> tuple[np.ndarray, float]:
        """That direction, and the precision of these units."""
        direction = self.direction(units)
        return direction, float(direction @ self.total(units) @ direction)

    def gains(self, directions: np.ndarray) -> np.ndarray:
        """zᵀM_g·z, with the groups along the last axis."""
        squares = directions[..., :, None] * directions[..., None, :]
        return np.maximum(0, squares.reshape(*directions.shape[:-1], self._flat.shape[1]) @ self._flat.T)

    def balanced(self, prices: np.ndarray | float) -> np.ndarray:
        """Fractional units that cost 1 in all, and are nearly as precise as that allows."""
        shares = np.full(len(self), 1 / len(self))
        for _ in range(_BALANCING_ROUNDS):
            shares *= np.sqrt(self.gains(self.direction(shares / prices)) / prices)
            shares /= shares.sum()
        return shares / prices

    # Identification.

    @cached_property
    def shapes(self) -> "Information":
        """Each matrix with a trace of 1, so that a faint group identifies as much as a strong one."""
        traces = np.trace(self.matrices, axis1=1, axis2=2)[:, None, None]
        return Information(self.matrices / np.where(traces > 0, traces, 1), self.gradient, self.whitening)

    def missed_direction(self, units: np.ndarray) -> np.ndarray | None:
        """A direction of which the groups that have units say nothing, if there is one."""
        values, vectors = np.linalg.eigh(self.shapes.matrices[units > 0].sum(axis=0))
        return vectors[:, 0] if values[0] < IDENTIFIED else None

    def cover(self, units: np.ndarray) -> np.ndarray | None:
        """A mask of empty groups, one of which every identifying plan uses. None if these units identify."""
        if (direction := self.missed_direction(units)) is None:
            return None
        # All the other groups together still miss the direction.
        seen = self.shapes.gains(direction)
        order = np.argsort(np.where(units > 0, -1, seen), kind="stable")
        members = np.zeros(len(self), dtype=bool)
        members[order] = np.cumsum(seen[order]) >= IDENTIFIED
        return members & (units == 0)

    def fewest_groups(self) -> int:
        """No fewer groups identify the model: each adds at most its rank to the directions that all share."""
        values, vectors = np.linalg.eigh(self.shapes.matrices)
        is_blind = values < IDENTIFIED / 100
        unseen = np.einsum("gik,gk,gjk->ij", vectors, is_blind, vectors)
        shared, largest = (
            np.sum(np.linalg.eigvalsh(unseen) < _SINGULAR * len(self)),
            (~is_blind).sum(axis=1).max(),
        )
        return math.ceil((len(unseen) - shared) / max(1, largest - shared))

    def missed_parameters(self) -> np.ndarray | None:
        """How large a part each parameter has in a direction that all the groups miss, if there is one."""
        direction = self.missed_direction(np.ones(len(self)))
        if direction is None:
            return None
        size = np.linalg.norm(np.linalg.inv(self.whitening), axis=0)  # the root of its mean information
        return np.abs(self.whitening @ direction) * size

    @property
    def probe(self) -> np.ndarray:
        """A unit vector in general position: groups that span it span every direction."""
        vector = np.random.default_rng(0).normal(size=len(self.gradient))
        return vector / np.linalg.norm(vector)

    @cached_property
    def factors(self) -> list[np.ndarray]:
        """For each group, a matrix L with L·Lᵀ = M and as few columns as that allows."""
        values, vectors = np.linalg.eigh(self.matrices)
        kept = values > _SINGULAR * values[:, -1:]
        scaled = vectors * np.sqrt(np.abs(values))[:, None, :]
        return [factor[:, columns] for factor, columns in zip(scaled, kept, strict=True)]
