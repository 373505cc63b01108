"""Each station's account in plain words: the same for the terminal, the report and the news."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from noiseclock.base.errors import counted
from noiseclock.base.netcdf import to_seconds
from noiseclock.base.times import day_of, parse_time
from noiseclock.clock import reasons
from noiseclock.clock.history import ZERO_LEVELS, parameters_of

Row = Mapping[str, Any]

# The states of a clock, in the order in which stations are listed.
STATES = ("fault", "unresolved", "reference", "healthy")

_MOST_EVENTS = 6
_MOST_NAMES = 12
_MOST_SYNCS = 6
# Beyond this sigma, a size is said with it.
_VAGUE = 0.3
# A constant error is bounded by so many sigmas of its estimate.
_BOUND_SIGMAS = 3
# A clock whose constant error could be larger than this is called steady, and not right.
_LOOSEST_BOUND_S = 10.0
_UNTESTED = (
    "The toolbox's method does not test its matches, and can miss a jump of seconds. Leave "
    "measure.method out to check these clocks."
)


@dataclass(frozen=True)
class Account:
    """One station's column of `clock_errors.nc`, and its rows of `clock_events.csv`.

    Where it is shown, a change of up to `change_bound_s` could hide in it, and a constant error of
    up to `constant_bound_s`. Its model strays up to `largest_s` from zero. `sigma_s` is the whole
    uncertainty of each stack, and `worst_sigma_s` the largest of the model's, the level's and the
    last stack's. A clock is called right only up to `max_sigma_s`.
    """

    station: str
    time_s: np.ndarray
    status: np.ndarray
    reason: np.ndarray
    events: list[Row]
    change_bound_s: float
    constant_bound_s: float
    remarks: tuple[str, ...] = ()
    level: str = ""
    level_sigma_s: float = 0.0
    sigma_s: np.ndarray = field(default_factory=lambda: np.zeros(0))
    worst_sigma_s: float = 0.0
    max_sigma_s: float = math.inf
    largest_s: float = 0.0
    min_fault_s: float = math.inf

    @property
    def is_assumed(self) -> bool:
        """Whether its level is taken as zero although the data do not show that."""
        return self.level in ZERO_LEVELS and self.level_sigma_s > self.max_sigma_s

    @property
    def shown(self) -> np.ndarray:
        return np.isin(self.status, ["measured", "interpolated", "reference"])

    @property
    def findings(self) -> list[Row]:
        """The times in which it had data, and did not match its neighbours."""
        return [event for event in self.events if event["kind"] == "unmatched"]

    @property
    def state(self) -> str:
        if self.events:
            return "fault"
        if "reference" in self.status:
            return "reference"
        return "healthy" if self.shown.sum() > np.sum(self.status == "unresolved") else "unresolved"

    @property
    def is_bounded(self) -> bool:
        """Whether its error is known closely enough for the clock to be called right."""
        return all(
            each <= _LOOSEST_BOUND_S for each in (self.change_bound_s, self.constant_bound_s)
        )

    @property
    def causes(self) -> list[str]:
        """The reasons of its unresolved stacks, the commonest first."""
        counts = Counter(self.reason[self.status == "unresolved"].tolist())
        return [reason for reason, _ in counts.most_common() if reason]

    @property
    def verdict(self) -> str:
        """What the data have shown of the clock, and what they have not."""
        if not self.shown.any():
            why = f" ({', '.join(self.causes[:2])})" if self.causes else ""
            return f"could not be resolved{why}" if "unresolved" in self.status else "has no data"
        others = [event for event in self.events if event not in self.findings]
        text = _chain(others, ", then ")
        if "reference" in self.status:
            text = ", and ".join(filter(None, ["is the reference", text]))
        elif not others:
            text = self._steadiness()
        if others and self.is_assumed:
            text += ", with a constant error that is only assumed"
        if self.findings:
            rest = "it" if "reference" in self.status else "where it matched, it"
            return f"{_chain(self.findings, ', and ')}; {rest} {text}"
        if count := int(np.sum(self.status == "unresolved")):
            why = f": {', '.join(self.causes[:2])}" if self.causes else ""
            text += f" ({count} of {self.status.size} stacks unresolved{why})"
        if self.status[-1] == "no_data":
            last_s = self.time_s[self.status != "no_data"][-1]
            text += f"; its measured channels have no data after {day_of(last_s)}"
        return text

    def _steadiness(self) -> str:
        span = _days(*self.time_s[self.shown][[0, -1]])
        assumed = ", but its constant error is only assumed to be zero" * self.is_assumed
        if not math.isfinite(self.change_bound_s):
            return f"showed no fault {span}{assumed}"
        change = rounded_up(self.change_bound_s)
        both = max(self.change_bound_s, self.constant_bound_s + self.largest_s)
        if self.state != "healthy" or {
            reasons.NO_MATCH,
            reasons.NO_MOTION,
            reasons.WHICH_CLOCK,
        } & set(self.causes):
            return f"was steady to within {change} {span}{assumed}"
        if assumed:
            size = f" and may be up to {rounded_up(both)}" if math.isfinite(both) else ""
            return f"was steady to within {change} {span}{assumed}{size}"
        if not self.is_bounded:
            size = f" of up to {rounded_up(both)}" if math.isfinite(both) else ""
            return (
                f"was steady to within {change} {span}, but a constant error{size} would not show"
            )
        if self.worst_sigma_s > self.max_sigma_s or self.largest_s >= self.min_fault_s:
            return f"showed no fault {span}, but may have been off by up to {rounded_up(both)}"
        steady = f", and was steady to {change}" if rounded_up(both) != change else ""
        return f"kept time to within {rounded_up(both)} {span}{steady}"


def read_accounts(errors: xr.Dataset, events: Sequence[Row]) -> list[Account]:
    """Every station's account, from `clock_errors.nc` and `clock_events.csv`.

    The stations that stopped matching come first, then the other faults, and healthy clocks last.
    """
    time_s, accounts, parameters = to_seconds(errors.time), [], parameters_of(errors)
    for row, name in enumerate(errors.station.data.tolist()):
        own = {str(key): values.data[row] for key, values in errors.data_vars.items()}
        constant_s = abs(own["symmetry_s"]) + _BOUND_SIGMAS * own["symmetry_sigma_s"]
        assumed = own["level"] in (*ZERO_LEVELS, "earthquakes")
        if remarks := tuple(str(own.get("remarks", "")).splitlines()):
            constant_s = _BOUND_SIGMAS * own["level_sigma_s"]
        account = Account(
            name,
            time_s,
            own["status"],
            own.get("reason", np.full(time_s.size, "")),
            [event for event in events if event["station"] == name],
            math.nan if _is_untested(errors) else float(own.get("change_bound_s", np.nan)),
            (math.inf if np.isnan(constant_s) else float(constant_s)) if assumed else 0.0,
            remarks,
            own["level"],
            sigma_s=own["sigma_s"],
        )
        limited = "max_sigma_s" in parameters and account.shown.any()
        accounts.append(_with_fit(account, own, parameters) if limited else account)
    return sorted(accounts, key=lambda each: (not each.findings, STATES.index(each.state)))


def _with_fit(account: Account, own: Row, parameters: Row) -> Account:
    """Widen the bounds by the model and its uncertainty. Earlier releases did not store those."""
    shown, sigma_s = account.shown, own["sigma_s"]
    level_s = math.inf if np.isnan(own["level_sigma_s"]) else float(own["level_sigma_s"])
    model_s = own["model_s"][shown]
    of_model_s = np.sqrt(np.fmax(sigma_s**2 - own["relative_sigma_s"] ** 2, 0))[shown]
    of_change_s = math.sqrt(np.ptp(of_model_s**2))
    # The table lacks the level's sigma for a lock, and under the toolbox's method.
    sigma_s = (np.hypot if parameters.get("plain") else np.maximum)(sigma_s, level_s)
    worst_s = max(of_model_s.max(), sigma_s[shown][-1])
    constant_s = account.constant_bound_s
    return replace(
        account,
        change_bound_s=max(account.change_bound_s, _BOUND_SIGMAS * of_change_s) + np.ptp(model_s),
        constant_bound_s=max(
            constant_s if math.isfinite(constant_s) else _BOUND_SIGMAS * level_s,
            _BOUND_SIGMAS * (worst_s if worst_s > parameters["max_sigma_s"] else of_model_s.max()),
            level_s,
        ),
        level_sigma_s=level_s,
        sigma_s=sigma_s,
        worst_sigma_s=worst_s,
        max_sigma_s=parameters["max_sigma_s"],
        largest_s=np.abs(model_s).max(),
        min_fault_s=parameters["min_fault_s"],
    )


def witnessed(accounts: Sequence[Account]) -> list[str]:
    """What earthquakes and the loggers' flags say of the clocks."""
    by_remark: dict[str, list[str]] = {}
    for account in accounts:
        for remark in account.remarks:
            by_remark.setdefault(remark, []).append(account.station)
    ordered = sorted(by_remark.items(), key=lambda item: len(item[1]))
    return [
        f"{'All stations' if len(stations) == len(accounts) else listed(stations)}: {remark}."
        for remark, stations in ordered
    ]


def remarks_on(accounts: Sequence[Account]) -> list[str]:
    """What a reader of the verdicts must also know, and what helps where a clock is not shown."""
    remarks = []
    carried = [each for each in accounts if reasons.CARRIED in each.reason]
    if carried:
        times_s = np.concatenate([each.time_s[each.reason == reasons.CARRIED] for each in carried])
        remarks.append(
            "The reference station had no data or no match in "
            f"{counted(np.unique(times_s).size, 'stack')} "
            f"{_days(times_s.min(), times_s.max())}. There the time was carried by clocks that "
            "were tied to it, and an error that all of them share would not show."
        )
    loose = [
        each.station
        for each in accounts
        if each.shown.any() and each.constant_bound_s > max(1, 2 * each.change_bound_s)
        if each.level != "earthquakes" and math.isinf(each.max_sigma_s)
    ]
    if loose:
        remarks.append(
            f"The constant error of {listed(loose)} is known only roughly, as the arrivals are not "
            "symmetric. More days may show it, and clock.syncs can give it."
        )
    for assumed, how in (True, "only assumed"), (False, "known only roughly"):
        rough = [
            each
            for each in accounts
            if each.level_sigma_s > each.max_sigma_s and each.is_assumed == assumed
        ]
        if rough:
            worst_s = max(each.level_sigma_s for each in rough)
            size = f"by up to {rounded_up(worst_s)}, " if math.isfinite(worst_s) else ""
            remarks.append(
                f"The constant error of {listed([each.station for each in rough])} is {how}. It is "
                f"uncertain {size}beyond clock.max_sigma_s ({rough[0].max_sigma_s:g} s). More days "
                "or earthquakes may show it, and clock.syncs or clock.reference can give it."
            )
    for reason, advice in reasons.ADVICE.items():
        # The odd stack at a jump or a gap needs no advice.
        names = [
            each.station
            for each in accounts
            if reason in each.causes[:1]
            and (each.findings or each.shown.sum() < 9 * np.sum(each.reason == reason))
        ]
        if names:
            remarks.append(f"{reason.capitalize()} at {listed(names)}. {advice}")
    return remarks


def free_clocks(errors: xr.Dataset) -> list[str]:
    """Which clocks were taken to have no GPS, if any."""
    free = [name for name in parameters_of(errors).get("free", ()) if name in errors.station.data]
    names = "All clocks" if len(free) == errors.station.size else listed(free)
    return [f"{names}: taken as free (no GPS), so any drift is corrected."] * bool(free)


def sync_remarks(syncs: Sequence[Row], errors: xr.Dataset, verdict: str) -> list[str]:
    """The rows of `clock_syncs.csv` that agree, or those that disagree. Many share a line."""
    own = [sync for sync in syncs if sync["verdict"] == verdict]
    single = own[:_MOST_SYNCS] if verdict == "disagrees" or len(own) <= _MOST_SYNCS else []
    tolerance_s, remarks = parameters_of(errors).get("min_fault_s", 0) / 2, []
    for sync in single:
        given_s, found_s, sigma_s = (
            float(sync[key] or "nan") for key in ("given_s", "found_s", "sigma_s")
        )
        places = max(3, _decimals(sigma_s))
        text = (
            f"{sync['station']}: the noise {verdict} with the error of {given_s:+z.{places}f} s "
            f"given for {sync['time']}"
        ) + ", which is not followed" * (verdict == "disagrees")
        if math.isfinite(found_s):
            text += f"; the fit without it shows {found_s:+z.{places}f} ± {sigma_s:.{places}f} s"
        opposite = abs(found_s + given_s) <= max(_BOUND_SIGMAS * sigma_s, tolerance_s)
        if verdict == "disagrees" and opposite and found_s * given_s < 0:
            text += ". Its opposite fits, so check its sign"
        remarks.append(f"{text}.")
    if rest := own[len(single) :]:
        count = counted(len(rest), "more given error" if single else "given error")
        names = listed(list(dict.fromkeys(sync["station"] for sync in rest)))
        remarks.append(f"The noise {verdict} with {count}, at {names}. See clock_syncs.csv.")
    return remarks


def warnings_of(errors: xr.Dataset) -> list[str]:
    """The reasons to doubt the result as a whole."""
    nothing = not np.isin(errors.status.data, ["measured", "interpolated"]).any()
    warnings = errors.attrs["warnings"].splitlines() + [_UNTESTED] * _is_untested(errors)
    return warnings + ["No clock error could be measured."] * nothing


def _is_untested(errors: xr.Dataset) -> bool:
    """The toolbox's values can miss a jump altogether, so their scatter bounds nothing."""
    return bool(parameters_of(errors).get("plain"))


def listed(stations: Sequence[str]) -> str:
    """The names, or only their number if there are many."""
    return ", ".join(stations) if len(stations) <= _MOST_NAMES else f"{len(stations)} stations"


def phrase(event: Row) -> str:
    """One row of `clock_events.csv` in words.

    >>> phrase({"kind": "jump", "start": "2015-10-05T05:41:10Z", "end": "2015-10-05T05:44:00Z",
    ...         "value": -57.91, "sigma": 0.03})
    'jumped by -57.91 s on 2015-10-05 at 05:41'
    """
    kind, start, end = event["kind"], event["start"], event["end"]
    when, note = (
        f"{start[:10]} at {start[11:16]}",
        f" ({event['note']})" if event.get("note") else "",
    )
    if kind == "unmatched":
        last_day = day_of(parse_time(end) - 1)
        through = f", through {last_day}" * (last_day != start[:10])
        return f"stopped matching its neighbours on {start[:10]}{through}{note}"
    if kind == "polarity":
        return f"had reversed polarity ({event['components']}) from {when} to {end[:10]}"
    when = (
        f"on {when}" if start[:10] == end[:10] else f"between {when} and {end[:10]} at {end[11:16]}"
    )
    size = _size(*(float(str(event[key]) or "nan") for key in ("value", "sigma")))
    if kind == "response":
        looks = f", which looks like a step of {size} and is not corrected" if size else ""
        return f"changed its response {when}{looks}{note}"
    if kind == "resets":
        rate = f"ran free at {size} a day and was reset" if float(event["value"]) else "was stepped"
        return f"{rate} again and again {_days(parse_time(start), parse_time(end) - 1)}{note}"
    if kind == "jump":
        return f"jumped by {size} {when}{note}"
    if kind == "drift":
        return f"drifted by {size} a day from {start[:10]}{note}"
    return f"was off by {size} at the start{note}"


def _chain(events: Sequence[Row], link: str) -> str:
    phrases = [phrase(event) for event in events[:_MOST_EVENTS]]
    if len(events) > _MOST_EVENTS:
        phrases.append(f"had {len(events) - _MOST_EVENTS} more events")
    return link.join(phrases)


def _days(first_s: float, last_s: float) -> str:
    """The days of a span.

    >>> _days(0, 3600), _days(0, 90000)
    ('on 1970-01-01', 'from 1970-01-01 to 1970-01-02')
    """
    first, last = day_of(first_s), day_of(last_s)
    return f"on {first}" if first == last else f"from {first} to {last}"


def _size(value: float, sigma: float) -> str:
    if math.isnan(value):
        return ""
    if sigma > _VAGUE:
        return f"{value:+.{int(sigma < 3)}f} ± {sigma:.{int(sigma < 3)}f} s"
    return f"{value:+.{max(_decimals(sigma), _decimals(value / 10 or 1))}f} s"


def seconds(size_s: float, sign: str = "") -> str:
    """A size with two decimals, or as many more as show two digits.

    >>> seconds(-72.2213, "+"), seconds(0.00214), seconds(0.0)
    ('-72.22 s', '0.0021 s', '0.00 s')
    """
    return f"{size_s:{sign}z.{_decimals(size_s / 10 or 1)}f} s"


def _decimals(size: float) -> int:
    """The decimals that show a size's first digit: from two to five."""
    return max(2, -math.floor(math.log10(max(1e-5, min(1, abs(size))))))


def rounded_up(size_s: float) -> str:
    """A size rounded up to one digit, so that clocks that are alike share their verdict.

    >>> rounded_up(0.2), rounded_up(0.43), rounded_up(12.0)
    ('0.2 s', '0.5 s', '20 s')
    """
    unit_s = 10.0 ** math.floor(math.log10(size_s))
    return f"{math.ceil(size_s / unit_s - 1e-6) * unit_s:g} s"
