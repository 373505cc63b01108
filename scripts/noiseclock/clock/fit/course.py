"""The course of one clock: its form, the noise of its values, and the fit of one to the other.

Between two jumps the error is a constant, plus the drifts that reach into that segment. A drift
runs from x = 0 to x = 1 in T days, and adds

    rate × T x + bend × √(2 T³) / π² × (4 A a_0 x (1 - x) + Σ_j a_j sin(j π x) / j²).

The a_j are standard normal. The parabola is the crystal's ageing, and A is its prior factor. The
sum is a rate that walks at random, by `bend` s/day in a day, so its fit is the cubic smoothing
spline. `rate` is the mean rate. Outside its drifts a clock is at *rest*. A drift
may run on through a jump, as a clock's rate mostly outlasts one. Times are in days.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, lapack

from noiseclock.clock.fit.priors import PRIORS


@dataclass(frozen=True)
class Series:
    """Values in order of time, of stacks that are `overlap` times as long as their spacing.

    The sigmas are `scaled` if they are known to fit the scatter.
    """

    time: np.ndarray
    value: np.ndarray
    sigma: np.ndarray
    spacing: float = 1.0
    overlap: float = 1.0
    scaled: bool = False

    def __getitem__(self, rows: Any) -> "Series":
        return replace(self, time=self.time[rows], value=self.value[rows], sigma=self.sigma[rows])

    @cached_property
    def usual_sigma(self) -> float:
        return float(np.median(self.sigma))

    def weigh(self, columns: np.ndarray) -> np.ndarray:
        """R⁻¹ times columns (stack, column), where R is the covariance of the values' noise.

        R is the sum of two Markov chains, the weather's and the seasons'. With their tridiagonal
        inverses W and S, R⁻¹ = W - W (S + W)⁻¹ W.
        """
        weather, both = self._chains
        weighed = _tridiagonal(weather, columns)
        seasons = cho_solve_banded((both, True), weighed, check_finite=False)
        return weighed - _tridiagonal(weather, seasons)

    @cached_property
    def _chains(self) -> tuple[np.ndarray, np.ndarray]:
        apart = np.diff(self.time)
        # Much of a short stack's noise is chance, which no neighbour shares.
        shared = max(min(PRIORS.weather_correlation**self.spacing, 0.5), 1 - 1 / self.overlap)
        weather = _markov_precision(shared ** (apart / self.spacing), self.sigma)
        season = np.full(self.time.size, PRIORS.season_share * self.usual_sigma)
        seasons = _markov_precision(np.exp(-apart / PRIORS.season_days), season)
        return weather, cholesky_banded(weather + seasons, lower=True)


def _markov_precision(correlation: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The diagonal and the subdiagonal of a Markov chain's inverse covariance."""
    gain = 1 / (1 - correlation**2)
    diagonal = np.r_[1, gain] + np.r_[gain - 1, 0]
    return np.array([diagonal / sigma**2, np.r_[-correlation * gain / sigma[1:] / sigma[:-1], 0]])


def _tridiagonal(bands: np.ndarray, columns: np.ndarray) -> np.ndarray:
    product, beside = bands[0, :, None] * columns, bands[1, :-1, None]
    product[1:] += beside * columns[:-1]
    product[:-1] += beside * columns[1:]
    return product


def sag(days: float) -> float:
    """How far a bend of one moves the middle of a drift, by the first term of its sum."""
    return float(np.sqrt(2 * days**3)) / np.pi**2


class Drift(NamedTuple):
    """A time in which a clock runs free. `modes` is the number of its a_j.

    It is `curved` if the data ask for more than the least bend.
    """

    start: float
    end: float
    bend: float = 0.0
    modes: int = 0
    curved: bool = False

    @property
    def asked(self) -> tuple[float, float, float]:
        """Its limits and its bend, or zero for the least."""
        return self.start, self.end, self.bend * self.curved


@dataclass(frozen=True)
class Form:
    """A course without its numbers. `edges` are its start, the times of its jumps, and its end.

    Its coefficients are each segment's constant, then each drift's rate, and then the a_j.
    """

    edges: tuple[float, ...]
    drifts: tuple[Drift, ...] = ()

    @property
    def plain(self) -> int:
        """The number of constants and rates."""
        return len(self.edges) - 1 + len(self.drifts)

    @property
    def modes(self) -> int:
        """The number of a_j."""
        return sum(drift.modes for drift in self.drifts)

    @property
    def corners(self) -> list[float]:
        """The times at which the rate changes at once, without a jump."""
        return sorted({limit for drift in self.drifts for limit in drift[:2]} - set(self.edges))

    def within(self, segment: int) -> list[Drift]:
        """The drifts that reach into a segment."""
        start, end = self.edges[segment : segment + 2]
        return [drift for drift in self.drifts if drift.start < end and drift.end > start]

    def rests(self, segment: int) -> list[tuple[float, float]]:
        """The times in a segment at which the error stays the same."""
        start, end = self.edges[segment : segment + 2]
        limits = [start, *(limit for drift in self.within(segment) for limit in drift[:2]), end]
        return [rest for rest in zip(limits[::2], limits[1::2], strict=True) if rest[1] > rest[0]]

    def basis(self, time: Any, segment: Any = None) -> np.ndarray:
        """The matrix (time, coefficient). A given `segment` is continued beyond its limits.

        >>> Form((0.0, 5.0, 9.0), (Drift(2.0, 5.0),)).basis([1, 4, 6]).tolist()
        [[1.0, 0.0, 0.0], [1.0, 0.0, 2.0], [0.0, 1.0, 0.0]]
        """
        time, edges = np.atleast_1d(np.asarray(time, float)), np.array(self.edges)
        own = np.searchsorted(edges[1:-1], time, side="right") if segment is None else segment
        own = own + np.zeros(time.size, int)
        basis = np.zeros((time.size, self.plain + self.modes))
        basis[np.arange(time.size), own] = 1
        first, last, column = edges[own], edges[own + 1], self.plain
        for number, (start, end, bend, modes, _) in enumerate(self.drifts, edges.size - 1):
            since = np.where(start > first, np.maximum(time, start), time)
            since = np.where(end < last, np.minimum(since, end), since) - start
            basis[:, number] = since = since * ((start < last) & (end > first))
            if modes:
                x, j = since / (end - start), np.arange(1, modes)
                terms = np.c_[
                    4 * PRIORS.ageing_factor * x * (1 - x), np.sin(np.outer(x, np.pi * j)) / j**2
                ]
                basis[:, column : column + modes] = bend * sag(end - start) * terms
                column += modes
        return basis


@dataclass(frozen=True)
class Course:
    """A form with its coefficients. `scale` is the factor that makes sigmas fit the scatter."""

    form: Form
    coefficients: np.ndarray
    covariance: np.ndarray
    cost: float = 0.0
    scale: float = 1.0

    @classmethod
    def zero(cls, start: float, end: float) -> "Course":
        return cls(Form((start, end)), np.zeros(1), np.zeros((1, 1)))

    @property
    def steady(self) -> bool:
        return self.form.plain == 1

    def at(self, time: Any, segment: Any = None) -> np.ndarray:
        return self.form.basis(time, segment) @ self.coefficients

    def sigma_of(self, rows: np.ndarray) -> np.ndarray:
        """The standard deviation of rows of the basis, or of their differences."""
        return np.sqrt(np.maximum(np.sum(rows @ self.covariance * rows, axis=1), 0))

    def truncated(self, most: int) -> "Course":
        """The same with at most so many terms in each drift's sum."""
        form = self.form
        terms = (np.arange(drift.modes) < most for drift in form.drifts)
        kept = np.concatenate([np.ones(form.plain, bool), *terms])
        drifts = tuple(drift._replace(modes=min(drift.modes, most)) for drift in form.drifts)
        numbers = self.coefficients[kept], self.covariance[np.ix_(kept, kept)]
        return Course(Form(form.edges, drifts), *numbers, self.cost, self.scale)


def fit_form(series: Series, form: Form) -> Course:
    """Generalised least squares. The cost is -2 log of the marginal likelihood times the prior.

    The constants and the rates count by their priors' costs. Where χ² exceeds the number of values,
    sigmas that are not yet scaled are taken to be too small by that factor.
    """
    basis, plain = form.basis(series.time), form.plain
    weighed = series.weigh(np.column_stack([basis, series.value]))
    normal = basis.T @ weighed[:, :-1]
    # A coefficient that the data leave open gets a huge variance, and no error is raised.
    prior = np.where(np.arange(len(normal)) < plain, 1e-11 * np.diag(normal) + 1e-9, 1)
    factor = lapack.dpotrf(normal + np.diag(prior), lower=True)[0]
    covariance = lapack.dpotrs(factor, np.eye(len(normal)), lower=True)[0]
    coefficients = lapack.dpotrs(factor, basis.T @ weighed[:, -1], lower=True)[0]
    residual, bends = series.value - basis @ coefficients, coefficients[plain:]
    misfit = residual @ (weighed[:, -1] - weighed[:, :-1] @ coefficients) + bends @ bends
    count, imagined = residual.size, PRIORS.imagined_stacks
    if misfit > count and not series.scaled:
        misfit = count + (count + imagined) * np.log((misfit + imagined) / (count + imagined))
    cost = misfit + 2 * np.log(np.diag(factor)[plain:]).sum()
    cost += PRIORS.jump_cost * (len(form.edges) - 2) + PRIORS.corner_cost * len(form.corners)
    for drift in form.drifts:
        cost += PRIORS.drift_cost + PRIORS.bend_cost * drift.curved
    freedom = max(count - np.sum(covariance * normal), 0) + imagined
    variance = (np.sum((residual / series.sigma) ** 2) + imagined) / freedom
    return Course(form, coefficients, covariance * variance, float(cost), float(np.sqrt(variance)))
