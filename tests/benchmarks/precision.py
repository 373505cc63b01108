"""How much healthy pairs' daily delays scatter, without and with the learnt covariance of tiles.

    python -m tests.benchmarks.precision neonor2 gofar kansas [--cache FOLDER]

The scatter is the rms about the median. `weeks` is that of the means of seven delays, and `sigmas`
is the scatter over the stated sigma. Pairs with fewer than five delays are left out.
"""

import argparse
import time
from itertools import combinations
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from noiseclock.base.times import DAY_S
from noiseclock.clock.pair.delays import Refiner, measure_pair, open_record
from noiseclock.clock.timeline import Timeline
from noiseclock.settings.clocks import MeasureSettings
from tests.benchmarks.board.networks import Folders, healthy_network


def independent_tiles():
    return patch.object(Refiner, "_reweighed", lambda self, fit, given: fit)


def rms(values):
    return np.sqrt(np.mean(values**2))


def figures(record):
    start_s = time.process_time()
    delays = measure_pair(record, MeasureSettings()).dropna("time", subset=["delay_s"])
    cpu_s, count = time.process_time() - start_s, delays.time.size
    if count < 5:
        return {}
    miss_s = delays.delay_s.data - np.median(delays.delay_s)
    weeks_s = np.array([week.mean() for week in np.array_split(miss_s, max(count // 7, 1))])
    return {
        "delays": count,
        "ms": 1e3 * rms(miss_s),
        "weeks": 1e3 * weeks_s.std(),
        "sigmas": rms(miss_s / delays.sigma_s.data),
        "cpu_s": cpu_s,
    }


def show(network):
    before, after = {}, {}
    for pair in combinations(network.healthy, 2):
        own, name = network.record(dict.fromkeys(pair, ())), "_".join(pair)
        timeline = Timeline(*own.span, DAY_S)
        record = open_record(own.correlations[pair].__getitem__, timeline, own.band_hz)
        with independent_tiles():
            before[name] = figures(record)
        after[name] = figures(record)
    tables = {"independent": pd.DataFrame(before).T, "learnt": pd.DataFrame(after).T}
    print(pd.concat(tables, axis=1).dropna().round(2).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="+")
    parser.add_argument("--cache", type=Path, default=Folders().cache)
    arguments = parser.parse_args()
    for name in arguments.networks:
        print(f"\n{name}")
        show(healthy_network(name, Folders(arguments.cache)))
