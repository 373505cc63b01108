"""The `measure`, `clock` and `earthquakes` sections of the config."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from noiseclock.base.errors import NoiseclockError
from noiseclock.settings.data import base_address
from noiseclock.settings.fields import Band, Day, Moment, Name, Names, PathText, Section, as_list


class MeasureSettings(Section):
    """How a pair's delays are measured."""

    method: Literal["tracking", "toolbox"] = Field(
        "tracking",
        description="`tracking` follows both arrivals through time and over the network. `toolbox` "
        "is the EGF time correction toolbox's procedure: each stack's best match, taken as it is.",
    )
    stack_hours: int | None = Field(
        None,
        ge=1,
        le=24 * 366,
        description="The time that one clock error stands for. Lengthen it where pairs are weak. "
        "By default 24, and 2 to 6 for a record of under a day and a half.",
    )
    band_hz: Band | None = Field(
        None, description="The band to measure in. By default all of `preprocess.band_hz`."
    )
    reference: Literal[
        "whole", "first_days", "range", "monthly", "surrounding", "previous", "growing"
    ] = Field(
        "whole",
        description="What each stack is compared with: the whole period, the first "
        "`reference_days`, `reference_range`, its month, the `reference_days` around or before "
        "it, or (`growing`) the first day at first and the first `reference_days` after that.",
    )
    reference_days: int = Field(
        30, ge=1, description="The length of the reference correlation, in days."
    )
    reference_range: tuple[Day, Day] | None = Field(
        None,
        description="The first and last day of the reference correlation, for `reference: range`.",
    )
    sides: Literal["both", "causal", "acausal", "separated", "whole"] = Field(
        "both",
        description="Which arrivals the delay is measured on; `tracking` finds them with both. "
        "`separated` (only where the two agree) and `whole` (the correlation in one piece) belong "
        "to `method: toolbox`.",
    )
    iterations: int = Field(
        3,
        ge=1,
        le=20,
        description="How often the stacks are measured against a new reference correlation.",
    )
    threshold: float = Field(
        0.4, ge=0, le=1, description="The least correlation coefficient, for `method: toolbox`."
    )
    toolbox_lag_s: float = Field(
        200, gt=0, description="The lags, to each side of zero, that `method: toolbox` compares."
    )

    def idle_keys(self) -> list[str]:
        """A sentence for each key that is changed from its default, and yet does nothing."""
        needs = {}
        if self.method != "toolbox":
            needs = dict.fromkeys(("threshold", "toolbox_lag_s"), f"`method: {self.method}`")
        if self.reference in ("whole", "range", "monthly"):
            needs["reference_days"] = f"`reference: {self.reference}`"
        return [
            f"measure.{key} does nothing under {choice}."
            for key, choice in needs.items()
            if getattr(self, key) != type(self).model_fields[key].default
        ]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.reference == "range") != (self.reference_range is not None):
            raise ValueError("`reference: range` and reference_range need each other")
        if self.reference_range and self.reference_range[0] > self.reference_range[1]:
            raise ValueError("reference_range ends before it starts")
        if self.method != "toolbox" and self.sides in ("separated", "whole"):
            raise ValueError(f"`sides: {self.sides}` needs `method: toolbox`")
        return self


class Break(Section):
    """A time at which a clock may have jumped."""

    station: Name = Field(description="The station.")
    time: Moment = Field(description="The time in UTC, such as 2015-10-05T05:41.")


class Sync(Break):
    """A time at which a clock was compared with true time."""

    error_s: float = Field(
        0.0, description="The skew found then: stamped - true time, so a fast clock is positive."
    )


class RoughError(Section):
    """An error that a clock is thought to have, for all or part of its record."""

    station: Name = Field(description="The station.")
    error_s: float = Field(
        ge=-5e9, le=5e9, description="Stamped - true time, to within two days or better."
    )


class ClockSettings(Section):
    """What is known of the clocks."""

    reference: Names = Field(
        [],
        description="One or more stations whose clocks are trusted. By default the largest group "
        "of clocks that keep time with each other.",
    )
    max_error_s: float = Field(
        660.0,
        gt=0,
        le=172800,
        description="The error that the correlations' lags leave room for. If you set it, no "
        "larger one is searched for. If not, a station that matches nothing is searched to two "
        "days, and at the wrong dates that loggers make.",
    )
    min_fault_s: float | None = Field(
        None,
        gt=0,
        description="The smallest jump or offset that is reported and corrected; a drift must add "
        "up to three quarters of it. By default 0.16 of the band's shortest period.",
    )
    max_sigma_s: float | None = Field(
        None,
        gt=0,
        description="Corrected data get quality Q, and a clock is called correct, only where the "
        "whole uncertainty of its error is at most this. By default 0.3 s, or a quarter of the "
        "band's shortest period if that is less.",
    )
    free: Names = Field(
        [],
        description="Stations whose clocks have no GPS. Their drift is corrected however small it "
        "is. A station below sea level, or with a sync that shows an error, is free by default.",
    )
    locked: Names = Field(
        [],
        description="Stations that have GPS time although they are below sea level, as on a cable "
        "or in a deep valley.",
    )
    syncs: Annotated[list[Sync], BeforeValidator(as_list)] = Field(
        [],
        description="Known clock errors, such as a cruise's skews. The fit follows each, unless "
        "the noise and the other syncs contradict it.",
    )
    breaks: Annotated[list[Break], BeforeValidator(as_list)] = Field(
        [], description="Times at which a clock may have jumped, by however little."
    )
    rough_errors: Annotated[list[RoughError], BeforeValidator(as_list)] = Field(
        [], description="Far errors that you know roughly. The search looks around each of them."
    )

    @property
    def bound_s(self) -> float | None:
        """The limit that the user has set on the search, if any."""
        return self.max_error_s if "max_error_s" in self.model_fields_set else None


class EarthquakesSettings(Section):
    """How the clocks are checked against the P waves of distant earthquakes."""

    catalogue: PathText | None = Field(
        None,
        description="A QuakeML file, or a table with the columns time, latitude, longitude, depth "
        "and magnitude.",
    )
    service: str | None = Field(
        None,
        description="In place of a catalogue, the FDSN event service from which `download` fetches "
        "one: its address, or a name that ObsPy knows, such as USGS.",
    )
    min_magnitude: float = Field(5.5, le=10, description="Smaller earthquakes are left out.")
    crust_s: float | None = Field(
        None,
        gt=0,
        description="The standard deviation of the delay that the ground under a station gives a "
        "P wave, against its neighbours. By default 0.2 on land and 0.6 under water. Raise it on "
        "a volcano or on thick sediment.",
    )

    @field_validator("service")
    @classmethod
    def _base_address(cls, service: str | None) -> str | None:
        if service and "@" in service:
            # Not a ValueError, whose message would quote the value.
            raise NoiseclockError("earthquakes.service: keep credentials out of the config.")
        return service and base_address(service)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.catalogue) == bool(self.service):
            raise ValueError("give either catalogue or service")
        return self
