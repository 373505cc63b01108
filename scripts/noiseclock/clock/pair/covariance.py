"""Weight a stack's tiles by the covariance that other weeks show.

A storm turns and strengthens many tiles together, and some tiles more than others. Let x hold a
stack's phases and strengths, g their change with a delay of 1 s, and C their covariance. Then

    delay = gᵀ C⁻¹ x / gᵀ C⁻¹ g.

Whatever C is, the weights sum to one on a true shift. C comes from other stacks with the clock's
course taken out, or a drift would be put down to the seasons. With m such examples of p values, it
is shrunk towards its diagonal by p / (p + m), as if a prior without correlations had p examples.
"""

from dataclasses import dataclass

import numpy as np

from noiseclock.clock.numerics import OUTLIER_SIGMAS

# A block outlasts a storm, and is short enough for a drift to be a line. It has at least so many
# days, and so many stacks.
BLOCK_LENGTH = 10
# Fewer examples give weights that are worse than none, and more cost time and add little.
_FEWEST_EXAMPLES, _MOST_EXAMPLES = 14, 256
# A tile that the examples lack, as on a dead component, must not seem exact where it is there.
# So its phase varies by at least half its sigma, and its strength by a tenth.
_LEAST_SCALES = 0.5, 0.1


@dataclass(frozen=True)
class TileResiduals:
    """What a fit of independent tiles leaves in each (stack, tile), and the tiles' strengths."""

    late_s: np.ndarray
    sigma_s: np.ndarray
    lag_s: np.ndarray
    strength: np.ndarray

    def values(self, rows: np.ndarray, error_s: np.ndarray | float = 0.0) -> np.ndarray:
        """x (stack, value) of some stacks, if the fit's delays are too late by `error_s`."""
        return np.hstack([(self.late_s[rows] + error_s) / self.sigma_s[rows], self.strength[rows]])


def choose_examples(
    residuals: TileResiduals,
    delay_s: np.ndarray,
    sigma_s: np.ndarray,
    time: np.ndarray,
    length: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Some stacks' numbers and their x, for stacks at whole times in blocks of a length.

    A delay's error is its distance from its block's line. Where that is large the clock has jumped
    or bent, and the stack is no example. Nor is one whose sigma is infinite.
    """
    error_s, known = np.full(time.size, np.inf), np.isfinite(sigma_s)
    for block in np.unique(time // length):
        if (own := known & (time // length == block)).sum() > 3:
            line = np.polynomial.Polynomial.fit(time[own], delay_s[own], 1, w=1 / sigma_s[own])
            error_s[own] = delay_s[own] - line(time[own])
    rows = np.flatnonzero(np.abs(error_s) < OUTLIER_SIGMAS * sigma_s)
    rows = rows[:: 1 + rows.size // _MOST_EXAMPLES]
    return rows, residuals.values(rows, error_s[rows, None]).astype(np.float32)


def reweigh(
    residuals: TileResiduals, rows: np.ndarray, examples: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What the examples' covariance adds to some stacks' delays, and their new mean lags.

    With too few examples the tiles are taken as independent, which changes nothing.
    """
    (count, size), tiles = examples.shape, residuals.late_s.shape[1]
    values, shift = (
        residuals.values(rows),
        np.pad(1 / residuals.sigma_s[rows], [(0, 0), (0, tiles)]),
    )
    weights = shift
    if count >= _FEWEST_EXAMPLES:
        mean = examples.mean(axis=0, dtype=float) * (np.arange(size) >= tiles)
        scale = np.sqrt(np.mean((examples - mean) ** 2, axis=0))
        scale = np.maximum(scale, np.repeat(_LEAST_SCALES, tiles))
        z, values, weights = (examples - mean) / scale, values - mean, shift / scale
        # The correlations are in proportion to p I + zᵀz, which Woodbury's identity inverts.
        shared = np.linalg.solve(size * np.eye(count) + z @ z.T, z @ weights.T)
        weights = (weights - shared.T @ z) / scale
    weights = weights / np.sum(weights * shift, axis=1, keepdims=True)
    lever_s = np.sum((weights * shift)[:, :tiles] * residuals.lag_s[rows], axis=1)
    return np.sum(weights * values, axis=1), lever_s
