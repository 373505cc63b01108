"""The cost and the result of the fit on a long cruise, from delays that are written down.

    python -m tests.benchmarks.large_cruise --stations 100 --days 365

Each station is paired with its six nearest. Every clock drifts, ages and has a skew, one in five
also jumps, and there is no reference station.
"""

import argparse
import resource
import time

import numpy as np

from noiseclock.base.times import DAY_S
from tests.clock.stacks import fitted


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stations", type=int, default=100)
    parser.add_argument("--days", type=int, default=365)
    options, random = parser.parse_args(), np.random.default_rng(0)
    count, days = options.stations, options.days
    names = [f"XX.S{number:03d}" for number in range(count)]
    places = random.uniform(size=(count, 2))
    nearest = np.argsort(np.linalg.norm(places[:, None] - places, axis=-1), axis=1)[:, 1:7]
    ends = sorted({tuple(sorted((a, int(b)))) for a, row in enumerate(nearest) for b in row})
    day = np.append(np.arange(days) + 0.5, days)[:, None]
    error_s = day * random.normal(0, 0.008, count)
    error_s += day * (day - days) * random.normal(0, 5e-6, count)
    jumps_s = random.uniform(0.5, 20, count) * (np.arange(count) % 5 == 0)
    error_s += jumps_s * (day > random.uniform(0.05, 0.95, count) * days)
    syncs = {
        name: [(0.0, 0.0), (days * DAY_S, skew_s)]
        for name, skew_s in zip(names, error_s[-1], strict=True)
    }
    centres = dict.fromkeys(ends, (0.0, 0.1, True))
    start_s = time.process_time()
    outcome = fitted(error_s[:-1], names, seed=0, centres=centres, ends=ends, syncs=syncs)
    spent_s = time.process_time() - start_s
    model_s = np.array([verdict.rows.model_s for verdict in outcome.verdicts.values()]).T
    miss_s = model_s - error_s[:-1]
    print(f"{count} stations, {len(ends)} pairs, {days} days: {spent_s:.0f} s CPU")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    print(f"the models are off by {np.sqrt(np.mean(miss_s**2)):.4f} s rms,", end=" ")
    print(f"and by {np.abs(miss_s).max():.3f} s at most")


if __name__ == "__main__":
    main()
