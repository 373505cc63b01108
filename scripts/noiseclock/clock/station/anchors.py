"""The times at which a clock may have been right, and the odds of each."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from noiseclock.base.times import DAY_S, Interval, common, length
from noiseclock.clock.far.rough import RoughPiece
from noiseclock.clock.fit.priors import PRIORS
from noiseclock.clock.fit.unknowns import Anchor, Place
from noiseclock.clock.reasons import nearest_round_s
from noiseclock.clock.station.clock import Clock, Part
from noiseclock.clock.station.resets import resets_of

# A rest lasts if it takes most of a day, or this share of the record.
_LASTING_S, _LASTING_SHARE = 0.9 * DAY_S, 0.15


def anchors_of(
    clock: Clock, span_s: Interval, unlocked: Sequence[Interval], rough: Sequence[RoughPiece]
) -> list[Anchor]:
    """The likeliest first: its rests in order, just after its resets, its start, and brief rests.

    A clock whose first data are missing may have been right at the start of the run. On `rough`
    time, right means zero in all, or else a round error such as a time zone's.
    """
    if not clock.parts:
        return []

    def anchor(places: list[Place], rest: Interval | None = None) -> Anchor:
        (part, time_s), error_s = places[0], 0.0
        if rough:
            piece = _piece_at(rough, time_s)
            rough_s = float(piece.error_at(piece.stamp_of(time_s)))
            error_s = nearest_round_s(rough_s + clock.value(part, time_s).item()) - rough_s
        doubted = bool(rest and 2 * length(common([rest], unlocked)) > rest[1] - rest[0])
        exact = bool(rest) and not error_s
        return Anchor(places, PRIORS.later_rest_odds ** (1 + 2 * doubted), exact, error_s, doubted)

    least_s = min(_LASTING_S, _LASTING_SHARE * (span_s[1] - span_s[0]))
    lasting, brief = list[Anchor](), list[Anchor]()
    for part, rest in _rests(clock, span_s, rough):
        each = anchor([(part, (rest[0] + rest[1]) / 2)], rest)
        if rest[1] - rest[0] >= least_s:
            lasting.append(each)
        else:
            brief.append(each._replace(odds=each.odds * PRIORS.later_rest_odds))
    lasting.sort(key=lambda each: bool(each.error_s))
    if resets := [clock.parts[number] for number in resets_of(clock)]:
        lasting.append(anchor([(part, part.since.time_s) for part in resets]))
    starts = [
        anchor([(clock.parts[0], at_s)]) for at_s in dict.fromkeys([span_s[0], clock.epoch_s])
    ]
    # A clock that starts at rest has no other start.
    starts = starts if clock.hourly or rough or clock.course.form.drifts else []
    anchors = lasting + starts + brief
    return [anchors[0]._replace(odds=anchors[0].odds / PRIORS.later_rest_odds), *anchors[1:]]


def _rests(
    clock: Clock, span_s: Interval, rough: Sequence[RoughPiece]
) -> Iterator[tuple[Part, Interval]]:
    """The times within the span at which the error stays the same."""
    steady = [piece.true_span_s for piece in rough if not piece.drifts] if rough else [span_s]
    limits_s = pairwise([span_s[0], *np.clip(clock.jump_times_s, *span_s).tolist(), span_s[1]])
    for part, own_s in zip(clock.parts, limits_s, strict=True):
        rests_s = clock.epoch_s + DAY_S * np.reshape(clock.course.form.rests(part.segment), (-1, 2))
        for each in steady if not part.rate_s_day else []:
            for rest in common(common(rests_s.tolist(), [own_s]), [each]):
                yield part, rest


def _piece_at(rough: Sequence[RoughPiece], true_s: float) -> RoughPiece:
    return min(rough, key=lambda p: max(p.true_span_s[0] - true_s, true_s - p.true_span_s[1]))
