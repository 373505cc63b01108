"""Pairs that cannot correlate. Any number, event or "kept time" is a failure."""

import math
import random
from dataclasses import replace

import numpy as np
from scipy import fft

from noiseclock.base.times import DAY_S, HOUR_S, day_start_s
from noiseclock.correlation.cross import correlate_records
from noiseclock.correlation.pair_day import Substacks, lag_axis
from noiseclock.correlation.station_day import read_station_day
from noiseclock.settings.correlations import CorrelateSettings, PreprocessSettings
from tests.benchmarks.board.networks import DEFAULT_SEARCH_S, Record, healthy_network
from tests.benchmarks.board.scoring import Said, Truth, score
from tests.benchmarks.board.seeded import draw_span, title

SOURCES = ("noise", "neonor2", "noise", "kansas", "noise", "geoscope", "noise", "gofar", "neonor2")
GEOSCOPE_REFERENCES = ("G.ECH", None)
# The rate in Hz, and bands in Hz that go with it.
BANDS = {
    0.25: [(0.004, 0.032), (0.025, 0.1), (0.025, 0.035)],
    0.5: [(0.05, 0.2), (0.06, 0.08)],
    1.0: [(0.05, 0.4), (0.1, 0.2)],
    2.0: [(0.05, 0.8), (0.14, 0.5)],
    5.0: [(0.05, 2.0), (1.0, 2.0)],
    10.0: [(0.1, 4.0)],
}
# A record's days times its rate in Hz, at most. It keeps a thousand records affordable.
_MOST_DAYS_HZ = 24


def null(seed, folders):
    """Seeds 0 and 1 are GEOSCOPE's two stations. The rest are made-up noise or scrambled days."""
    name, draw = SOURCES[seed % len(SOURCES)], random.Random(f"null {seed}")
    if seed < len(GEOSCOPE_REFERENCES):
        name, reference = "geoscope", GEOSCOPE_REFERENCES[seed]
        record, how = healthy_network(name, folders).record(), "as recorded"
    else:
        shared = False
        # The workflow refuses stations that have no time in common.
        while not shared:
            record, how = _noise(draw) if name == "noise" else _scrambled(draw, name, folders)
            shared = any(day.time_s.size for days in record.correlations.values() for day in days)
        reference = draw.choice([*record.gaps, None])
    stations, span = list(record.gaps), record.span
    truth = Truth(dict.fromkeys(stations, ()), span, deaf=dict.fromkeys(stations, span))
    said = Said.by(record.run(reference))
    result = score(f"{title(name, stations, span, reference)}, {how}", truth, said)
    result.network = name
    if how == "as recorded":
        result.notes += [f"{station}: {text[:200]}" for station, text in said.sentences.items()]
    return result


def _noise(draw):
    """Hours of noise with a sloping, peaked spectrum and a strength that varies.

    In some hours it gathers at one lag, as it does where each station has a transient of its own.
    """
    rate_hz = draw.choice(list(BANDS))
    band_hz = draw.choice(BANDS[rate_hz])
    distance_km = round(_spread(draw, 3 / rate_hz, draw.choice([300 / rate_hz, 17000])), 1)
    days = round(_spread(draw, 2, min(60, _MOST_DAYS_HZ / rate_hz)))
    reach_s = DEFAULT_SEARCH_S + min(2 * distance_km + 30, 400)
    lag_s = lag_axis(int(reach_s * rate_hz), rate_hz)
    size = fft.next_fast_len(lag_s.size, real=True)
    octaves = np.log2(np.maximum(fft.rfftfreq(size, 1 / rate_hz), 1e-9))
    low, high = np.log2(band_hz)
    gain = np.clip(3 * np.minimum(octaves - low, high - octaves) + 0.5, 0, 1)
    gain *= 2 ** (draw.uniform(-1, 1) * (octaves - low).clip(0))
    gain *= 1 + draw.choice([0, 3, 30]) * np.exp(
        -(((octaves - draw.uniform(low, high)) / 0.2) ** 2)
    )
    spread, random = draw.choice([0.0, 0.3, 0.8]), np.random.default_rng(draw.getrandbits(32))
    transients = draw.choice([0.0, 0.05, 0.3])
    start_s, pair = day_start_s("2024-01-01"), ("XX.A", "XX.B")
    attributes = {"first": pair[0], "second": pair[1], "distance_km": distance_km}

    def day(number):
        white = random.standard_normal((24, 2 * gain.size), np.float32).view(np.complex64)
        values = fft.irfft(white * gain.astype("f4"), size)[:, : lag_s.size]
        for hour in np.flatnonzero(random.random(24) < transients):
            periods = (lag_s - random.uniform(-reach_s, reach_s)) * band_hz[0]
            values[hour] *= 1 + 5 * np.exp(-((periods / 3) ** 2))
        values *= (0.02 / values.std() * random.lognormal(0, spread, (24, 1))).astype("f4")
        time_s = _hours_s(start_s + number * DAY_S)
        return Substacks(["ZZ"], lag_s, time_s, values[None], np.ones((1, 24), "f4"), attributes)

    span, gaps = (start_s, start_s + days * DAY_S), {name: [] for name in pair}
    record = Record({pair: [day(number) for number in range(days)]}, gaps, span, band_hz)
    return record, f"{distance_km:g} km, {band_hz[0]:g} to {band_hz[1]:g} Hz"


def _scrambled(draw, name, folders):
    """Two real stations, of which the second has its days shuffled or its samples reversed."""
    network = healthy_network(name, folders)
    pair = tuple(sorted(draw.sample(network.stations, 2)))
    span = draw_span(draw, network, 2, draw.choice([12, 90] if name == "geoscope" else [4, 10]))
    record = network.record(dict.fromkeys(pair, ()), span)
    days = [day for day in network.days if span[0] <= day_start_s(day) < span[1]]
    others, reverse = days, draw.random() < 0.5
    while not reverse and any(a == b for a, b in zip(days, others, strict=True)):
        others = draw.sample(network.days, len(days))
    scrambled = []
    for real, *dates in zip(record.correlations[pair], days, others, strict=True):
        paths = [network.results / f"stations/{s}/{d}.nc" for s, d in zip(pair, dates, strict=True)]
        both = [read_station_day(path, "Z") for path in paths if path.exists()]
        if sum(bool(each.channels) for each in both) < 2:
            hours = {"time_s": real.time_s[:0], "values": real.values[:, :0]}
            scrambled.append(replace(real, **hours, coverage=real.coverage[:, :0]))
            continue
        first, second = both
        a, b, order = first.channels["Z"], second.channels["Z"], -1 if reverse else 1
        lag_s, values, coverage = correlate_records(
            a.samples,
            b.samples[::order],
            PreprocessSettings(rate_hz=first.attributes["rate_hz"], band_hz=record.band_hz),
            CorrelateSettings(max_lag_s=real.lag_s[-1]),
            (a.mask == 0, b.mask[::order] == 0),
        )
        hours = _hours_s(day_start_s(dates[0])), values[None], coverage[None].astype("f4")
        scrambled.append(Substacks(["ZZ"], lag_s, *hours, real.attributes))
    how = "samples reversed" if reverse else "days shuffled"
    return replace(record, correlations={pair: scrambled}), how


def _spread(draw, least, most):
    return math.exp(draw.uniform(math.log(least), math.log(most)))


def _hours_s(midnight_s):
    return midnight_s + (np.arange(24) + 0.5) * HOUR_S
