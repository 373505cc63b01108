"""Pair the events that were reported with those that happened, allowing for their sigmas."""

import math
from dataclasses import dataclass, replace

from noiseclock.base.times import DAY_S, iso_time
from noiseclock.simulation.truth import (
    RATE_TOLERANCE,
    SIZE_TOLERANCE_S,
    TIME_TOLERANCE_S,
    EventRow,
    Match,
    expected_events,
    reported_event,
    true_value,
)

CLOCK_EVENTS = ("jump", "drift", "offset", "polarity")
EVENT_SIGMAS = 3.0
# An event with a larger sigma may be true, but tells the user nothing.
USEFUL_SHARE, USEFUL_SIGMA_S, USEFUL_TIME_S = 0.5, 5.0, 2 * DAY_S
# A drift that adds up to less need not be reported.
LEAST_DRIFT_S = 0.15
# No free clock is truly still, so its drift may add up to this much more or less than was put in.
FREE_DRIFT_S = 0.02


@dataclass(frozen=True)
class Claim:
    """A row of `clock_events.csv`. A jump's `spread_s` includes the width of its interval."""

    event: EventRow
    sigma: float
    spread_s: float

    @classmethod
    def of(cls, row, span):
        event = reported_event(row, span)
        sigma, time_sigma_s = (float(row.get(key) or 0) for key in ("sigma", "time_sigma_s"))
        return cls(event, sigma, math.hypot(time_sigma_s, _spread_s(event)))


@dataclass(frozen=True)
class Judge:
    """Judges the claims about one clock. Its limits in seconds of error shrink by `scale`."""

    station: str
    faults: list
    span: tuple[float, float]
    scale: float = 1.0
    free: bool = False

    def verdicts(self, rows):
        """A word (`found`, `vague`, `missed` or `false`) for each event, with that event.

        A further row that is true of the clock, such as a drift's second segment, is left out.
        """
        claims = dict(enumerate(Claim.of(row, self.span) for row in rows))
        sought = dict(enumerate(self.sought()))
        pairs = [
            (not self.is_useful(claim, true), _time_error_s(claim, true), number, row)
            for number, true in sought.items()
            for row, claim in claims.items()
            if self.fits(claim, true)
        ]
        verdicts = []
        for vague, _, number, row in sorted(pairs):
            if number in sought and row in claims:
                del claims[row]
                verdicts.append(("vague" if vague else "found", sought.pop(number)))
        verdicts += [("missed", true) for true in sought.values()]
        return verdicts + [("false", c.event) for c in claims.values() if not self.holds(c)]

    def sought(self):
        """The events to find. Drifts that follow each other without a pause are one."""
        events = []
        for fault in self.faults:
            for event in expected_events(self.station, fault, self.span):
                last = events[-1] if events else None
                if last and last.kind == event.kind == "drift" and last.end_s == event.start_s:
                    event = replace(events.pop(), end_s=event.end_s)
                    event = replace(event, value=true_value(event, self.faults))
                events.append(event)
        least_s = LEAST_DRIFT_S * self.scale
        return [e for e in events if e.kind != "drift" or abs(e.value) * _days(e) >= least_s]

    def fits(self, claim, true):
        event = claim.event
        if event.kind != true.kind:
            return False
        if event.kind in ("drift", "offset"):
            return event.start_s < true.end_s and true.start_s <= event.end_s and self.holds(claim)
        allowed_s = max(SIZE_TOLERANCE_S * self.scale, EVENT_SIGMAS * claim.sigma)
        sized = event.kind == "polarity" or abs(event.value - true.value) <= allowed_s
        leeway_s = max(TIME_TOLERANCE_S, EVENT_SIGMAS * claim.spread_s)
        return sized and _time_error_s(claim, true) <= leeway_s

    def holds(self, claim):
        """Whether a drift or an offset is true over the span that it states."""
        event = claim.event
        if event.kind not in ("drift", "offset"):
            return False
        true = true_value(event, self.faults)
        miss = abs(event.value - true)
        if event.kind == "drift" and self.free and miss * _days(event) <= FREE_DRIFT_S * self.scale:
            return True
        drift = event.kind == "drift"
        allowed = RATE_TOLERANCE * abs(true) if drift else SIZE_TOLERANCE_S * self.scale
        return abs(true) > 1e-9 and miss <= max(allowed, EVENT_SIGMAS * claim.sigma)

    def is_useful(self, claim, true):
        dated = claim.spread_s <= USEFUL_TIME_S + _spread_s(true)
        most = min(USEFUL_SHARE * abs(true.value), USEFUL_SIGMA_S * self.scale)
        if true.kind in ("drift", "offset"):
            return claim.sigma <= most
        return dated and (true.kind == "polarity" or claim.sigma <= most)


def described(event):
    when = f"{iso_time(event.start_s)} to {iso_time(event.end_s)}"
    return f"{event.station} {event.kind} {event.value:+.4f}, {when}"


def _days(event):
    return (event.end_s - event.start_s) / DAY_S


def _spread_s(event):
    """The standard deviation of a jump's time, if it may lie anywhere in its interval."""
    return (event.end_s - event.start_s) / math.sqrt(12) if event.kind == "jump" else 0.0


def _time_error_s(claim, true):
    return Match(true, claim.event).time_error_s
