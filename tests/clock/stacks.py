"""The inversion and the fit on delays that are written down, with no correlations behind them."""

from itertools import combinations

import numpy as np
import xarray as xr

from noiseclock.base.times import DAY_S
from noiseclock.clock.network import LETTERS, Pairs, invert_network
from noiseclock.clock.station.model import model_network
from noiseclock.clock.station.search import Options, Sources
from noiseclock.clock.timeline import Timeline
from noiseclock.workflow.parameters import free_clocks
from tests.clock.chain import Outcome

SIGMA_S, PERIOD_S, MIN_FAULT_S, MAX_SIGMA_S = 0.03, 1.25, 0.2, 0.3
DISTANCE_KM = 100.0


def weather(shape, seed):
    """Noise of one sigma, of which neighbouring days share a third."""
    noise = np.random.default_rng(seed).normal(size=shape)
    for day in range(1, len(noise)):
        noise[day] = 0.35 * noise[day - 1] + np.sqrt(1 - 0.35**2) * noise[day]
    return SIGMA_S * noise


def pairs_of(error_s, names="ABCDEFGH", seed=None, ends=None):
    """The delays of all pairs, from the errors (stack, station). With a seed they have noise."""
    stations = list(names[: error_s.shape[1]])
    ends = np.array(ends or list(combinations(range(len(stations)), 2)))
    delay_s = error_s[:, ends[:, 1]] - error_s[:, ends[:, 0]] + 0.0
    ones = np.ones(delay_s.shape)
    return Pairs(
        stations,
        [f"{stations[a]}_{stations[b]}" for a, b in ends],
        ends,
        too_far=np.zeros(len(ends), bool),
        coverage=ones,
        polarity=np.ones((*ones.shape, len(LETTERS)), np.int8),
        stretch=np.nan * ones,
        stretch_sigma=np.nan * ones,
        delay_s=delay_s + (0 if seed is None else weather(ones.shape, seed)),
        sigma_s=SIGMA_S * ones,
        lever_s=0 * ones,
        evidence=10 * ones,
    )


def inverted(pairs, reference="A", free=()):
    timeline = Timeline(0, len(pairs.delay_s) * DAY_S, DAY_S)
    return invert_network(pairs, timeline, list(reference), PERIOD_S, MIN_FAULT_S, free=free)


class _Record:
    band_hz = (0.05, 1 / PERIOD_S)
    components, lag_s = ("ZZ",), np.zeros(1)


def fitted(
    error_s,
    names="ABCDEFGH",
    reference="",
    seed=None,
    centres=None,
    witness=None,
    ends=None,
    **options,
):
    """Model clocks from their stacks alone, so that each jump lies between two of them.

    `centres` gives, by the numbers of a pair's stations, how far its centre of symmetry lies from
    the true one, its sigma, and whether it is firm. Other pairs have none.
    """
    pairs, centres = pairs_of(error_s, names, seed, ends), centres or {}
    for number, pair in enumerate(pairs.ends.tolist()):
        pairs.delay_s[:, number] += centres.get(tuple(pair), (0,))[0]
    free, trusted = free_clocks(options.pop("free", ()), options.get("syncs", {}), list(reference))

    def delays(number):
        _, sigma_s, firm = centres.get(tuple(pairs.ends[number]), (0, np.inf, False))
        variables = {"template": (("component", "lag"), [[0.0, 1.0, 0.0]])}
        variables |= {"symmetry_sigma_s": sigma_s, "symmetry_firm": firm}
        path = {"distance_km": DISTANCE_KM, "azimuth_deg": np.nan}
        return xr.Dataset(variables, {"lag": [-1.0, 0.0, 1.0]}, path)

    timeline = Timeline(0, len(error_s) * DAY_S, DAY_S)
    sources = Sources(lambda _: _Record, delays, [lambda *span: []] * len(pairs.stations))
    options = Options(MIN_FAULT_S, 660.0, MAX_SIGMA_S, plain=True, free=free, **options)
    inversion = inverted(pairs, trusted, free)
    verdicts, warnings = model_network(inversion, timeline, sources, options, witness)
    by_name = dict(zip(pairs.stations, verdicts, strict=True))
    return Outcome(by_name, warnings, timeline.centres_s / DAY_S, [], timeline)
