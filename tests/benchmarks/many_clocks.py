"""The cost and the result of the clock steps on a large network of written-down correlations.

    python -m tests.benchmarks.many_clocks --stations 100 --days 60

Each station is paired with its six nearest. One clock in five jumps once, and one in five drifts.
"""

import argparse
import resource
import time

import numpy as np

from noiseclock.base.times import DAY_S
from noiseclock.clock.network import gather, invert_network
from noiseclock.clock.pair.delays import measure_pair, open_record
from noiseclock.clock.station.model import model_network
from noiseclock.clock.station.search import Options, Sources
from noiseclock.clock.timeline import Timeline
from noiseclock.settings.clocks import MeasureSettings
from tests.clock.chain import BAND_HZ, with_faults_on
from tests.clock.synthetic import START_S, pair_day, step


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stations", type=int, default=100)
    parser.add_argument("--days", type=int, default=60)
    options, random = parser.parse_args(), np.random.default_rng(0)
    names = [f"XX.S{number:03d}" for number in range(options.stations)]
    places_km = random.uniform(0, 40 * np.sqrt(len(names)), (len(names), 2))
    apart_km = np.linalg.norm(places_km[:, None] - places_km, axis=-1)
    nearest = np.argsort(apart_km, axis=1)[:, 1:7]
    ends = sorted({tuple(sorted((a, b))) for a, row in enumerate(nearest) for b in row})
    errors, expected = {}, {}
    for jumping, drifting in zip(names[::5], names[1::5], strict=False):
        errors[jumping] = step(random.uniform(2, options.days - 2), random.uniform(0.5, 40))
        errors[drifting] = np.polynomial.Polynomial([0, random.uniform(0.02, 0.2)])
        expected |= {jumping: ["jump"], drifting: ["drift"]}
    timeline = Timeline(START_S, START_S + options.days * DAY_S, DAY_S)

    def record(number):
        pair, distance_km = tuple(names[end] for end in ends[number]), apart_km[ends[number]]
        return open_record(
            lambda day: with_faults_on(pair_day(pair, day, distance_km), pair, day, errors),
            timeline,
            BAND_HZ,
        )

    delays = [measure_pair(record(number), MeasureSettings()) for number in range(len(ends))]
    start_s = time.process_time()
    inversion = invert_network(gather(delays, names), timeline, [], 1.25, 0.2)
    inverted_s = time.process_time()
    sources = Sources(record, delays.__getitem__, [lambda *span: []] * len(names))
    verdicts = model_network(inversion, timeline, sources, Options(0.2, 660.0, 0.3))[0]
    right = sum(
        [event.kind for event in verdict.events] == expected.get(name, [])
        for name, verdict in zip(names, verdicts, strict=True)
    )
    print(f"{len(names)} stations, {len(ends)} pairs, {options.days} days")
    print(
        f"invert {inverted_s - start_s:.1f} s, model {time.process_time() - inverted_s:.1f} s CPU"
    )
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    print(f"{right} stations have exactly their own events")


if __name__ == "__main__":
    main()
