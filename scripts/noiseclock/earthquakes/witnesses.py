"""The places at which earthquakes and the loggers' flags enter the clock rules.

The earthquakes' modules are imported where they are used, so a run without them is no slower.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import xarray as xr

from noiseclock.archive.holdings import Flags
from noiseclock.base.text import write_table
from noiseclock.base.times import Interval
from noiseclock.clock.amend import doubted, only_locked, steady_in_lock, with_flags
from noiseclock.clock.station.model import Verdict
from noiseclock.clock.timeline import Timeline

if TYPE_CHECKING:
    from noiseclock.earthquakes.decide import Network
    from noiseclock.earthquakes.event import Earthquake


@dataclass(frozen=True)
class Witnesses:
    """`paths` are the earthquakes' files.

    `trusted` are the stations that the config names as reference stations, or gives a sync for.
    """

    paths: Sequence[str]
    flags: Mapping[str, Flags]
    trusted: Sequence[str]
    sites: Mapping[str, Mapping[str, Any]]
    crust_s: float | None

    @cached_property
    def quakes(self) -> list["Earthquake"]:
        from noiseclock.earthquakes.event import read_earthquake

        return [read_earthquake(path) for path in self.paths]

    def referred(self, invert: Callable[..., xr.Dataset]) -> xr.Dataset:
        """Invert, and again with a `reference` if none is named and the zero is in doubt."""
        inversion = invert()
        stations = inversion.station.data.tolist()
        steady = inversion.station.data[inversion.steady.data].tolist()
        if inversion.trusted.data.any():
            return inversion
        if self.paths and (chosen := self._steadiest(stations, steady)):
            why = (
                "Earthquakes show that it kept time, to within a few seconds, where others did not"
            )
            inversion = invert(reference=[chosen])
        elif (
            len(steady) < 2
            and (chosen := only_locked(self.flags, stations))
            and steady_in_lock(self.flags, hinted := invert(reference=[chosen]))
        ):
            why = "Its headers alone show no loss of lock, which is a hint and no proof"
            inversion = hinted
        else:
            return inversion
        # That others keep time with each other is known, and has been outweighed.
        kept = [line for line in inversion.attrs["warnings"].splitlines() if "odd one" not in line]
        warning = f"{chosen} is taken as the reference. {why}."
        return inversion.assign_attrs(warnings="\n".join([*kept, warning]))

    def _steadiest(self, stations: list[str], steady: list[str]) -> str | None:
        from noiseclock.earthquakes.onsets import steadiest

        return steadiest(self.quakes, stations, steady)

    @property
    def unlocked(self) -> dict[str, list[Interval]]:
        """The times at which each station's logger doubts its clock."""
        return {name: doubted(own) for name, own in self.flags.items()}

    def level_shifts(
        self, verdicts: Sequence[Verdict], timeline: Timeline, min_fault_s: float
    ) -> dict[str, tuple[float, float]]:
        """What the earthquakes would add to each station's level, and the sigma of that."""
        from noiseclock.earthquakes.decide import level_shifts

        return level_shifts(verdicts, self.quakes, self._network(timeline, min_fault_s))

    def amended(
        self, verdicts: Sequence[Verdict], timeline: Timeline, min_fault_s: float, table: str | None
    ) -> tuple[list[Verdict], list[str]]:
        """The verdicts, and further warnings. With a catalogue, it also writes the `table`."""
        verdicts = [
            with_flags(each, flags, timeline)
            if (flags := self.flags.get(each.history.station))
            else each
            for each in verdicts
        ]
        if not table:
            return verdicts, []
        from noiseclock.earthquakes.decide import decide
        from noiseclock.earthquakes.residuals import COLUMNS, table_rows

        outcome = decide(verdicts, self.quakes, self._network(timeline, min_fault_s))
        write_table(table_rows(self.quakes, outcome.residuals), COLUMNS, table)
        return outcome.verdicts, outcome.warnings

    def _network(self, timeline: Timeline, min_fault_s: float) -> "Network":
        from noiseclock.earthquakes.decide import Network

        sites = {name: SimpleNamespace(**site) for name, site in self.sites.items()}
        return Network(sites, self.trusted, timeline, min_fault_s, self.crust_s)
