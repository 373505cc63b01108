"""Least squares that takes its rows in batches, and says what any row would be without itself."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

# So many rows are taken at once, which bounds the memory.
_BATCH = 512


class Equations(NamedTuple):
    """Observations: design × unknowns = value, each with an independent error."""

    design: sparse.csr_array
    value: np.ndarray
    sigma: np.ndarray

    def take(self, chosen: Any) -> "Equations":
        return Equations(self.design[chosen], self.value[chosen], self.sigma[chosen])


def stacked(parts: Iterable[Equations]) -> Equations:
    designs, values, sigmas = zip(*parts, strict=True)
    return Equations(sparse.vstack(designs, "csr"), np.concatenate(values), np.concatenate(sigmas))


@dataclass(frozen=True)
class Gaussian:
    """What is known of the unknowns.

    >>> vague = Gaussian(np.zeros(1), np.full((1, 1), 1e6))
    >>> rows = Equations(sparse.csr_array(np.ones((3, 1))), np.array([1.0, 2.0, 6.0]), np.ones(3))
    >>> vague.given(rows).mean.round(3).tolist()
    [3.0]
    >>> np.round(vague.checks(rows).without([2]), 3).tolist()
    [4.5, 0.707]
    """

    mean: np.ndarray
    covariance: np.ndarray

    def given(self, rows: Equations) -> "Gaussian":
        """The same as a fit with these rows added."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        for first in range(0, rows.value.size, _BATCH):
            design, value, sigma = rows.take(slice(first, first + _BATCH))
            shared = design @ covariance
            factor = linalg.cholesky(design @ shared.T + np.diag(sigma**2), lower=True)
            shared = linalg.solve_triangular(factor, shared, lower=True)
            mean += linalg.solve_triangular(factor, value - design @ mean, lower=True) @ shared
            covariance -= shared.T @ shared
        return Gaussian(mean, covariance)

    def misses(self, rows: Equations) -> np.ndarray:
        """Each row's value less what is known of it."""
        return rows.value - rows.design @ self.mean

    def among(self, rows: Equations) -> np.ndarray:
        """The covariance of the rows' quantities."""
        return rows.design @ (rows.design @ self.covariance).T

    def apart(self, rows: Equations, number: int) -> np.ndarray:
        """The sigma of each row's quantity less that of one of them."""
        among = self.among(rows)
        return np.sqrt(np.maximum(np.diag(among) + among[number, number] - 2 * among[number], 0))

    def checks(self, rows: Equations) -> "Checks":
        return Checks(self.misses(rows), self.among(rows) + np.diag(rows.sigma**2), rows.sigma)


class Checks:
    """Rows that are about to be added, set against each other and against all that is known."""

    def __init__(self, misses: np.ndarray, covariance: np.ndarray, sigma: np.ndarray) -> None:
        self.misses, self.covariance, self.sigma = misses, covariance, sigma
        self.precision = np.linalg.inv(covariance)
        self.pull = self.precision @ misses

    def take(self, chosen: np.ndarray) -> "Checks":
        return Checks(
            self.misses[chosen], self.covariance[np.ix_(chosen, chosen)], self.sigma[chosen]
        )

    def each_left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each row lies from the fit without it, and the sigma of that difference."""
        weight = np.maximum(np.diag(self.precision), 1e-300)
        return self.pull / weight, weight**-0.5

    def without(self, chosen: list[int]) -> tuple[float, float]:
        """How far the first of some rows lies from the fit without them, and that fit's sigma."""
        covariance = np.linalg.inv(self.precision[np.ix_(chosen, chosen)])
        variance = max(covariance[0, 0] - self.sigma[chosen[0]] ** 2, 0)
        return float(covariance[0] @ self.pull[chosen]), float(np.sqrt(variance))
