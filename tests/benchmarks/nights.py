"""What it saves to measure a long record in two parts, and what it changes.

    python -m tests.benchmarks.nights speed bench/tenfold/results
    python -m tests.benchmarks.nights faults --count 60

`speed` measures the pairs of a finished run again, as they were on each of 32 nights. `faults`
scores the scoreboard's networks in one piece and in two parts. Their records are short, so the
parts are shortened in proportion.
"""

import argparse
import random
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

from noiseclock.base.netcdf import read_dataset
from noiseclock.base.times import DAY_S, day_start_s
from noiseclock.clock.pair import nights
from noiseclock.clock.pair.delays import measure_pair, open_record
from noiseclock.clock.timeline import Timeline
from noiseclock.correlation.pair_day import read_substacks
from noiseclock.settings.clocks import MeasureSettings
from tests.benchmarks import scoreboard
from tests.benchmarks.board.networks import Folders, healthy_network
from tests.benchmarks.board.seeded import draw_span, in_process
from tests.benchmarks.fault_scenarios import INCIDENTS, dated_fault, draw_incident, draw_size

NETWORKS = ("neonor2", "crust", "neonor2", "weak", "neonor2", "seafloor", "one-sided")


def timed(function, *arguments):
    start_s = time.process_time()
    return function(*arguments), time.process_time() - start_s


def speed(results, days, pairs):
    """The CPU time of a pair, and how far the two ways' delays differ in sigmas."""
    settings, whole_s, night_s, apart = MeasureSettings(), [], [], []
    for folder in sorted((results / "correlations").iterdir())[:pairs]:
        paths = sorted(folder.glob("*.nc"))
        band_hz = tuple(read_dataset(results / "delays" / f"{folder.name}.nc").band_hz)
        start_s = day_start_s(paths[0].stem)
        with TemporaryDirectory() as scratch:
            store = nights.Store(Path(scratch) / "kept.npz", paths, "")
            for count in range(days - nights.STEP_DAYS, days + 1):
                timeline = Timeline(start_s, start_s + count * DAY_S, DAY_S)
                record = open_record(lambda n, at=paths: read_substacks(at[n]), timeline, band_hz)
                parts, cpu_s = timed(nights.measure_record, record, settings, store)
                night_s += [cpu_s] * (count > days - nights.STEP_DAYS)
        whole, cpu_s = timed(measure_pair, record, settings)
        whole_s.append(cpu_s)
        apart.append(((parts.delay_s - whole.delay_s) / whole.sigma_s).data)
    rms = np.sqrt(np.mean(np.nanvar(apart, axis=1)))
    print(
        f"{days} days: {np.mean(whole_s):.2f} s in one piece. A night: mean {np.mean(night_s):.3f} "
        f"s, median {np.median(night_s):.3f} s. The delays differ by {rms:.3f} sigma rms."
    )


def scenario(seed, network):
    """One clock of three may drift, and has up to two incidents in the last half of the record."""
    draw = random.Random(f"nights {seed}")
    span = draw_span(draw, network, 3 * len(network.days) // 4, len(network.days))
    faulty, *others = draw.sample(network.healthy, 3)
    faults, half_days = [], (span[1] - span[0]) / DAY_S / 2
    if draw.random() < 0.5:
        start_s = span[1] - draw.uniform(1, 2 * half_days) * DAY_S
        faults.append(dated_fault("drift", faulty, start_s, value=draw_size(draw, 0.02, 0.8)))
    for kind in draw.sample(sorted(set(INCIDENTS)), draw.randint(0, 2)):
        time_s = span[1] - draw.uniform(0.5, half_days) * DAY_S
        faults.append(draw_incident(draw, kind, faulty, time_s))
    return {faulty: faults} | dict.fromkeys(others, ()), span, draw.choice([others[0], None])


def faults(seeds, folders):
    scores = {"one piece": [], "two parts": []}
    for seed in seeds:
        name = NETWORKS[seed % len(NETWORKS)]
        network = healthy_network(name, folders)
        case, step = (name, network, *scenario(seed, network)), len(network.days) // 6
        scores["one piece"].append(in_process(*case))
        with patch.multiple(nights, STEP_DAYS=step, _LEAST_EARLIER_DAYS=3 * step, _LATE_DAYS=2):
            scores["two parts"].append(in_process(*case))
        for way, each in scores.items():
            each[-1].seed = seed
            if scores["one piece"][-1].failures != scores["two parts"][-1].failures:
                print(*scoreboard.listing(way, each[-1:]), flush=True)
    print(scoreboard.table(scores))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(dest="command", required=True)
    timing, scoring = commands.add_parser("speed"), commands.add_parser("faults")
    timing.add_argument("results", type=Path)
    timing.add_argument("--days", type=int, nargs="+", default=[77, 365, 770])
    timing.add_argument("--pairs", type=int, default=6)
    scoring.add_argument("--count", type=int, default=60)
    scoring.add_argument("--cache", type=Path, default=Folders.cache)
    options = parser.parse_args()
    if options.command == "faults":
        faults(range(options.count), Folders(options.cache.resolve()))
    for days in getattr(options, "days", ()):
        speed(options.results, days, options.pairs)


if __name__ == "__main__":
    main()
