"""Errors that last only hours or a few days, which the stacks hide or show as stray values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from noiseclock.base.times import DAY_S, HOUR_S
from noiseclock.clock.evidence import LEAST_EVIDENCE, SEARCH, Probed, evidence
from noiseclock.clock.numerics import OUTLIER_SIGMAS, scatter, vertex
from noiseclock.clock.station.clock import Moment
from noiseclock.clock.station.hours import VAGUE_S, Gaps, Guess, Hours, Scores, place_change
from noiseclock.correlation.masks import runs

# A dip is a run of hours that are likelier, by this log ratio, to show nothing than the usual.
_DIP = 4.0
# So many days with data are searched at once, besides one to each side.
_LONGEST_DAYS = 4
# An hour gains at most this many times the usual score, as an earthquake can fill it.
_MOST_GAIN = 1.5
# An hour that gains nothing costs this share of the usual score, so that a run ends with its gain.
_IDLE_COST = 0.1
# The hours of a run have at least this share of the usual score.
_LEAST_STRENGTH = 0.4
# A storm biases some hours by this many of the shortest periods, and no smaller error is sought.
_LEAST_PERIODS = 0.25
# The hours to each side of a run in which its limits are sought.
_MARGIN = 10


@dataclass(frozen=True)
class Excursion:
    """A time in which a station's hours match better at an offset. It may last to the end."""

    station: int
    start: Moment
    end: Moment | None
    offset_s: float
    sigma_s: float
    gain: float


def dips(presence: np.ndarray) -> np.ndarray:
    """The hours in which a station's pairs lose their reference correlations, by cumulative sum."""
    total = np.r_[0, np.cumsum(-presence)]
    return ((total - np.minimum.accumulate(total))[1:] > _DIP) & (presence != 0)


def add_excursions(
    hours: Hours,
    suspect: np.ndarray,
    trusted: np.ndarray,
    limits_s: tuple[float, float],
    gaps: Sequence[Gaps],
) -> list[tuple[int, float]]:
    """Search the `suspect` days (station, day), and add what is found to the clocks.

    `limits_s` bound the size of an offset. A fault also shows in the partners of its station, so
    the strongest claim is settled first and the others are looked at again. Returns the trusted
    stations at fault, and when.
    """
    blamed: list[tuple[int, float]] = []
    spans = [(n, span) for n, own in enumerate(suspect) for span in _spans_s(hours, n, own)]
    claims = {key: _find(hours, *key, limits_s, gaps[key[0]]) for key in spans}
    for _ in range(3 * len(spans) * _LONGEST_DAYS):
        found = {key: each for key, each in claims.items() if each}
        if not found:
            break
        key = max(found, key=lambda key: found[key].gain)
        best, claims[key] = found[key], None
        span_s = best.start.time_s, best.end.time_s if best.end else hours.timeline.end_s
        if settle(hours, best.station, span_s, trusted):
            _add(hours, best, trusted)
            blamed += [(best.station, span_s[0])] * bool(trusted[best.station])
            for other in (k for k in found if k[1][0] < span_s[1] and k[1][1] > span_s[0]):
                again = not trusted[best.station]
                claims[other] = _find(hours, *other, limits_s, gaps[other[0]]) if again else None
    return blamed


def settle(hours: Hours, station: int, span_s: tuple[float, float], trusted: np.ndarray) -> bool:
    """Whether a fault can be put down to a station. With a single partner it may be that one's.

    Then the trusted one of the two is right. If neither is trusted, both are doubted for that time.
    """
    partners = hours.partners(station, *span_s)
    if len(partners) == 1 and not trusted[both := [station, *partners]].any():
        for number in both:
            hours.clocks[number].doubts.append(span_s)
    return len(partners) > 1 or bool(trusted[list(partners)].any() and not trusted[station])


def _add(hours: Hours, found: Excursion, trusted: np.ndarray) -> None:
    """A reference station is taken at its word, so its fault goes to all the others, reversed."""
    for number, clock in enumerate(hours.clocks):
        mirrored = trusted[found.station] and not trusted[number]
        if clock.parts and (mirrored or (number == found.station and not trusted[number])):
            offset_s = -found.offset_s if mirrored else found.offset_s
            clock.add_offset(found.start, found.end, offset_s, found.sigma_s)


def _spans_s(hours: Hours, station: int, suspect: np.ndarray) -> list[tuple[float, float]]:
    """Each run of suspect days, with the day of data before and after it.

    Of a long run, only the two ends are searched.
    """
    days_s, spans_s = hours.days_s(station), []
    for first, last in runs(suspect[((days_s - hours.timeline.start_s) // DAY_S).astype(int)]):
        for start in dict.fromkeys([first, max(first, last - _LONGEST_DAYS)]):
            end = min(start + _LONGEST_DAYS, last, days_s.size - 1)
            spans_s.append((days_s[max(start - 1, 0)], days_s[end] + DAY_S))
    return spans_s


def _find(
    hours: Hours,
    station: int,
    span_s: tuple[float, float],
    limits_s: tuple[float, float],
    gaps: Gaps,
) -> Excursion | None:
    """The best run of searched hours at any offset from the model, if the others confirm it."""
    model, least_s = hours.model(station), max(limits_s[0], _LEAST_PERIODS * hours.period_s)
    count = int(min(limits_s[1], 2 * hours.record(0).lag_s[-1]) / hours.step_s) + 1
    offsets_s = np.arange(-count, count + 1) * hours.step_s
    scores = hours.scores(station, *span_s, lambda time_s: model(time_s)[:, None] + offsets_s)
    searched = np.flatnonzero(scores.role == SEARCH)
    if searched.size < 2:
        return None
    # Hours of flipped polarity are no clock error, though they match half a period away.
    kept = np.maximum(scores.score[:, count], hours.scores(station, *span_s, model, -1).score[:, 0])
    usual = np.median((scores.score.max(axis=1) / scores.weight)[searched]) * scores.weight[:, None]
    gains = np.minimum(scores.score - kept[:, None], _MOST_GAIN * usual) - _IDLE_COST * usual
    totals = np.vstack([np.zeros(offsets_s.size), np.cumsum(gains[searched], axis=0)])
    # A run has two searched hours or more, and so a held-out one between them.
    best = (totals[2:] - np.minimum.accumulate(totals)[:-2]) * (np.abs(offsets_s) >= least_s)
    end, column = (int(i) for i in np.unravel_index(best[:, 1:-1].argmax(), best[:, 1:-1].shape))
    column += 1
    first, last = searched[[int(totals[: end + 1, column].argmin()), end + 1]]
    run_s = scores.time_s[first], scores.time_s[last] + 1

    def shifted(time_s: np.ndarray) -> np.ndarray:
        return model(time_s) + offsets_s[column]

    # A clock moves the whole of the usual match. Another arrival would give only a part of it.
    strong = (
        scores.score[first : last + 1, column].sum()
        > _LEAST_STRENGTH * usual[first : last + 1].sum()
    )
    if not (best[end, column] > 0 and strong and hours.rules_out(station, run_s, shifted, model)):
        return None
    if not _has_second_pair(hours.probed(station, *run_s, shifted)):
        return None

    amplitude = np.sqrt(scores.score[first : last + 1, column - 1 : column + 2])
    offset_s = offsets_s[column] + hours.step_s * vertex(*amplitude.sum(axis=0))
    sigma_s = scatter(vertex(*amplitude.T)) * hours.step_s / np.sqrt(len(amplitude))
    sigma_s = np.hypot(sigma_s, _LEAST_PERIODS * hours.period_s / OUTLIER_SIGMAS / 2)
    both = replace(scores, score=np.column_stack([kept, scores.score[:, column]]))
    limits = _limits(hours, station, both, (first, last), shifted, gaps)
    gain = float(np.sum(scores.score[first : last + 1, column] - kept[first : last + 1]))
    if not limits or abs(offset_s) < least_s:
        return None
    # A storm can bias hours by a part of a cycle too, but it comes and goes slowly.
    if abs(offset_s) < hours.period_s and any(each and each.sigma_s >= VAGUE_S for each in limits):
        return None
    return Excursion(station, *limits, float(offset_s), float(sigma_s), gain)


def _has_second_pair(claim: Probed) -> bool:
    """Whether a claim holds, if weakly, without its best pair. One pair alone may be a slip."""
    assert claim.pair is not None
    strength = np.maximum(claim.match[claim.role == SEARCH, :, 0].sum(axis=0), 0) ** 2
    others = claim.without([int(np.bincount(claim.pair, strength).argmax())])
    return not others.match.size or evidence(others) > LEAST_EVIDENCE / 2


def _limits(
    hours: Hours, station: int, scores: Scores, run: tuple[int, int], shifted: Guess, gaps: Gaps
) -> tuple[Moment, Moment | None] | None:
    """When a run began and ended, or None if the hours beside it do not show that it did.

    At the ends of the record there need be no such hours.
    """
    (first, last), days_s, half_s = run, hours.days_s(station), scores.length_s / 2
    middle, low = (first + last) // 2, max(first - _MARGIN, 0)

    def change(rows: slice, columns: slice) -> Moment:
        part = replace(scores, time_s=scores.time_s[rows], score=scores.score[rows, columns])
        return place_change(part, part.time_s[0] - half_s, part.time_s[-1] + half_s, gaps)

    def on_model(span_s: tuple[float, float]) -> bool:
        return hours.rules_out(station, span_s, hours.model(station), shifted)

    start: Moment = change(slice(low, middle + 1), slice(None))
    end: Moment | None = change(slice(middle, last + 1 + _MARGIN), slice(None, None, -1))
    assert end
    if not on_model((scores.time_s[max(low - _MARGIN, 0)], start.start_s)):
        if first > _MARGIN or scores.time_s[0] > days_s[0] + DAY_S:
            return None
        start = Moment(hours.timeline.start_s, hours.timeline.start_s)
    if not on_model((end.end_s, scores.time_s[: last + 1 + 2 * _MARGIN][-1] + 1)):
        if last + _MARGIN < scores.time_s.size - 1 or scores.time_s[-1] < days_s[-1]:
            return None
        end = None
    return (start, end) if end is None or end.time_s > start.time_s + HOUR_S else None
