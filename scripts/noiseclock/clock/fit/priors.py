"""What is believed of clocks and of the noise before any data are seen.

A *cost* is twice the log odds against something, so it is counted in χ².
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Priors:
    """Every prior of the clock model. docs/clocks.md says where each enters."""

    # The weather biases the delays of neighbouring days alike, with this correlation.
    weather_correlation: float = 0.35
    # The seasons add a bias of this share of a stack's sigma, which lasts this long.
    season_share: float = 0.3
    season_days: float = 30.0
    # So many imagined stacks at their formal sigma keep a short series from claiming too much.
    imagined_stacks: int = 4

    # A jump, a drift, a sudden change of rate, a rate that wanders, and a stack that fits nothing.
    jump_cost: float = 25.0
    drift_cost: float = 12.0
    corner_cost: float = 8.0
    bend_cost: float = 2.0
    outlier_cost: float = 14.0
    # A rate that changes by this share of the least jump from stack to stack is wild, and as rare
    # as a few jumps.
    wild_share: float = 0.25
    wild_cost: float = 40.0
    # The usual fault of a clock with GPS ends with a jump back to where it began, which costs less.
    return_cost: float = 15.0
    # A clock with GPS counts as locked until it has drifted by this share of the least jump, and by
    # so many sigmas of one stack: the seasons can bend a healthy clock's values by nearly that.
    least_drift_share: float = 0.75
    least_drift_sigmas: float = 2.5
    # The usual rate of a free clock. Sea-floor loggers gain or lose 1 to 5 s a year.
    rate_s_day: float = 0.01
    # A crystal ages, so a parabola is this many times larger than the next term of a drift's curve.
    ageing_factor: float = 3.0
    # A free clock's rate wanders by at least this in a day. Ageing then bends a year by 0.1 s.
    least_bend_s_day: float = 3e-5
    # A loss of lock is seldom straight. It bends by so many times what its stacks could hide.
    lost_lock_bends: float = 6.0

    # The chance that a clock was never right, and the odds that it was right at a later rest and
    # not at its first. A rest of some hours, or one without lock, has these odds once more.
    offset_chance: float = 0.2
    later_rest_odds: float = 0.08
    # An offset that is smaller than its own doubt may spoil a good clock, so it needs these odds.
    moving_odds: float = 3.0
    # The chance that a centre of symmetry is whole cycles off, if it is firm and if it is not.
    firm_slip_chance: float = 0.005
    slip_chance: float = 0.25
    # The same for a level that earthquakes give, and for a skew that no other sync checks.
    earthquake_blunder_chance: float = 0.01
    skew_blunder_chance: float = 0.01
    # Such a blunder is about so many of the band's shortest periods in size.
    blunder_periods: float = 3.0
    # A sensor turns the arrivals by half a cycle at most: so many of the shortest periods.
    sensor_periods: float = 1.5
    # The sigma of a sync, and the cost of doubting a station's first, when its clock was set.
    sync_sigma_s: float = 0.001
    first_sync_cost: float = 10.0
    # Noise is no plane wave: an arrival's mean lag is off by these shares of its width and of its
    # travel time.
    lag_width_share: float = 0.75
    lag_travel_share: float = 0.25


PRIORS = Priors()
