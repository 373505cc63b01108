"""Each station's errors, model and events side by side: what its figures show."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from noiseclock.base.netcdf import read_dataset, to_seconds
from noiseclock.base.text import read_table
from noiseclock.base.times import DAY_S, parse_time
from noiseclock.clock.history import ClockHistory, Segment, read_histories
from noiseclock.clock.numerics import scatter
from noiseclock.clock.wording import STATES, Account, Row, read_accounts


@dataclass(frozen=True)
class ClockView:
    """One station's column of `clock_errors.nc`, its model, and its rows of `clock_events.csv`."""

    name: str
    time_s: np.ndarray
    error_s: np.ndarray
    sigma_s: np.ndarray
    model_s: np.ndarray
    status: np.ndarray
    history: ClockHistory
    account: Account

    @property
    def events(self) -> list[Row]:
        return self.account.events

    @property
    def verdict(self) -> str:
        return self.account.verdict

    @property
    def state(self) -> str:
        return self.account.state

    @property
    def scatter_s(self) -> float:
        """The scatter of the measured errors about the model."""
        return scatter((self.error_s - self.model_s)[self.status == "measured"])

    @property
    def steps(self) -> list[tuple[float, float]]:
        """The time and size of each jump, and of an offset at the start."""
        return [
            (event_time_s(event) if event["kind"] == "jump" else -np.inf, float(event["value"]))
            for event in self.events
            if event["kind"] in ("jump", "offset")
        ]

    def stepped_s(self, time_s: Any) -> np.ndarray:
        """The sum of the steps before each time. What is left without it is drift and scatter."""
        times_s = np.asarray(time_s, float)
        return sum((size * (times_s >= at) for at, size in self.steps), np.zeros(times_s.shape))

    def model_line(
        self, with_steps: bool = True, span_s: tuple[float, float] = (-np.inf, np.inf)
    ) -> tuple[np.ndarray, np.ndarray]:
        """The times and errors of the model's knots in a span, with a NaN after each segment."""
        times_s, errors_s = [], []
        for segment in self.history.segments:
            listed_s = self._listed_s(segment)
            knots_s = np.unique(np.clip(listed_s, *span_s))
            if knots_s.size > 1:
                taken_s = 0 if with_steps else self.stepped_s(listed_s[[0, -1]].mean())
                times_s += [*knots_s, knots_s[-1]]
                error_s = np.interp(knots_s, listed_s, segment.error_s)
                errors_s += [*(error_s - taken_s), np.nan]
        return np.array(times_s), np.array(errors_s)

    def _listed_s(self, segment: Segment) -> np.ndarray:
        """A segment's knots at the tables' times, which are true ones for a wrong date."""
        margin_s = max(np.ptp(self.time_s[:2]), DAY_S)
        first_s, last_s = self.time_s[0] - margin_s, self.time_s[-1] + margin_s
        if not segment.resolved:
            return np.clip(segment.stamped_s, first_s, last_s)
        stray = not first_s <= segment.stamped_s[0] <= last_s
        return segment.stamped_s - stray * segment.error_s


def event_time_s(event: Row) -> float:
    """The middle of the gap that a jump lies in, or the start of any other event."""
    start_s = parse_time(event["start"])
    return (start_s + parse_time(event["end"])) / 2 if event["kind"] == "jump" else start_s


def read_clocks(results: str) -> list[ClockView]:
    """Every station of a results folder: those that stopped matching, then by the size of fault."""
    errors = read_dataset(f"{results}/clock_errors.nc")
    histories = read_histories(f"{results}/clock_models.nc")
    events, time_s = read_table(f"{results}/clock_events.csv"), to_seconds(errors.time)
    accounts = {each.station: each for each in read_accounts(errors, events)}
    clocks = [
        ClockView(
            name,
            time_s,
            error_s=errors.clock_error_s.data[row],
            sigma_s=errors.get("relative_sigma_s", errors.sigma_s).data[row],
            model_s=errors.model_s.data[row],
            status=errors.status.data[row],
            history=histories[name],
            account=accounts[name],
        )
        for row, name in enumerate(errors.station.data.tolist())
    ]
    return sorted(
        clocks,
        key=lambda clock: (
            not clock.account.findings,
            STATES.index(clock.state),
            -np.abs(np.nan_to_num(clock.model_s)).max(),
        ),
    )
