"""The normal equations of the pairs' delays. A pair touches only its clocks and its constant."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from noiseclock.clock.fit.gaussian import Gaussian
from noiseclock.clock.fit.priors import PRIORS
from noiseclock.clock.fit.unknowns import Unknowns
from noiseclock.clock.numerics import OUTLIER_SIGMAS
from noiseclock.clock.station.clock import has_steady_clock

# A level that nothing shows has this sigma, and a constant or a drift that of so many periods.
VAGUE_LEVEL_S, _VAGUE_PERIODS = 300.0, 100.0
# The bends are shared out in so many rounds, or in as many as take so many operations.
_BEND_ROUNDS, _BEND_OPERATIONS = 30, 30 * 1000**3


def fit_delays(unknowns: Unknowns) -> Gaussian:
    """What the delays and the priors of the courses show. The levels stay unknown.

    The equations are for corrections to the courses that the search left.
    """
    seen, clocks, size = unknowns.seen, unknowns.clocks, unknowns.levels[0]
    vague_s, time, own = (
        _VAGUE_PERIODS * seen.period_s,
        seen.stacks.time,
        slice(unknowns.starts[-1]),
    )
    mean, expected, spread = np.zeros(size), np.zeros(size), np.full(size, vague_s)
    mean[own] = np.concatenate([clock.unknowns for clock in clocks])
    expected[own], spread[own] = np.hstack([clock.prior(vague_s) for clock in clocks])
    normal, pull = np.diag(spread**-2.0), (expected - mean) / spread**2
    bases, errors_s = zip(
        *(each.as_stacked(time, seen.stacks.spacing) for each in clocks), strict=True
    )
    for pair in np.flatnonzero(unknowns.measured):
        rows, (first, second) = np.isfinite(seen.delay_s[:, pair]), seen.ends[pair]
        miss_s = (seen.delay_s[:, pair] - errors_s[second] + errors_s[first])[rows]
        mean[unknowns.constants[pair]] = np.median(miss_s)
        miss_s -= np.median(miss_s)
        # The search's courses are robust, so a delay that lies far from them loses weight.
        sigma_s = np.maximum(seen.sigma_s[rows, pair], np.abs(miss_s) / OUTLIER_SIGMAS)
        design = np.c_[-bases[first], bases[second], np.ones(time.size)][rows]
        weighed = replace(seen.stacks, time=time[rows], sigma=sigma_s).weigh(design)
        columns = np.r_[unknowns.of(first), unknowns.of(second), unknowns.constants[pair]]
        normal[np.ix_(columns, columns)] += design.T @ weighed
        pull[columns] += miss_s @ weighed
    if not has_steady_clock(clocks):
        columns, variance = _shared_bends(unknowns, normal, pull, mean)
        normal[columns, columns] += 1 / variance - 1
        pull[columns] -= mean[columns] * (1 / variance - 1)

    known = Gaussian(np.zeros(unknowns.size), np.zeros((unknowns.size, unknowns.size)))
    factor = linalg.cho_factor(normal, overwrite_a=True)
    known.mean[:size] = mean + linalg.cho_solve(factor, pull)
    known.covariance[:size, :size] = linalg.cho_solve(factor, np.eye(size), overwrite_b=True)
    known.covariance[unknowns.levels, unknowns.levels] = VAGUE_LEVEL_S**2
    return known


def _shared_bends(
    unknowns: Unknowns, normal: np.ndarray, pull: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The columns of the a_j, and new variances for them in place of one.

    With no steady clock to show whose a curve is, the marginal likelihood of all clocks decides.
    This is the iteration of MacKay (1992), on each drift's bend.
    """
    forms = [clock.course.form for clock in unknowns.clocks]
    drifts = [drift for form in forms for drift in form.drifts]
    drift = np.repeat(np.arange(len(drifts)), [each.modes for each in drifts])
    firsts = (start + form.plain for start, form in zip(unknowns.starts, forms, strict=False))
    own = [at + np.arange(form.modes) for at, form in zip(firsts, forms, strict=True)]
    columns = np.concatenate(own)
    if not (rounds := columns.size and min(_BEND_ROUNDS, _BEND_OPERATIONS // columns.size**3)):
        return columns, np.ones(columns.size)
    # All other unknowns are eliminated first.
    rest = np.setdiff1d(np.arange(pull.size), columns)
    beside = normal[np.ix_(rest, columns)]
    tied = linalg.cho_solve(linalg.cho_factor(normal[np.ix_(rest, rest)]), beside)
    shown = normal[np.ix_(columns, columns)] - beside.T @ tied
    asked = pull[columns] - pull[rest] @ tied + shown @ mean[columns]
    shown -= np.eye(columns.size)
    # All start as curved as the most curved, so that the search's guess does not decide.
    bend = np.array([each.bend for each in drifts])
    variance, least = (bend.max() / bend) ** 2, np.minimum(PRIORS.least_bend_s_day / bend, 1) ** 2
    for _ in range(rounds):
        covariance = np.linalg.inv(shown + np.diag(1 / variance[drift]))
        freedom = np.maximum(np.bincount(drift, 1 - np.diag(covariance) / variance[drift]), 1e-6)
        variance = np.maximum(np.bincount(drift, (covariance @ asked) ** 2) / freedom, least)
    return columns, variance[drift]
