"""Set what was said of a network's clocks beside the truth."""

import re
from dataclasses import dataclass, field

import numpy as np

from noiseclock.base.times import DAY_S, HOUR_S, iso_time, parse_time
from noiseclock.simulation.faults import clock_error_s
from noiseclock.simulation.layout import limits_s
from noiseclock.simulation.truth import beside_truth
from tests.benchmarks.board.events import CLOCK_EVENTS, Judge, described
from tests.benchmarks.fault_scores import seen_from

WRONG_S, WRONG_SIGMAS = 0.3, 4.0
TRUSTED = ("measured", "interpolated")
# The sigma of a level that nothing shows, and the least sigma that earns anything.
UNKNOWN_SIGMA_S, LEAST_SIGMA_S = 10.0, 0.001
# The log score of a stack without a value is what an honest sigma of 10 s earns on average.
UNRESOLVED_SCORE, LOWEST_SCORE = -4.0, -10.0
# The tables are rounded, so an error below this is exactly zero.
ZERO_S = 1e-6

_TIME = r"(\d{4}-\d\d-\d\d)(?:(?: at |[ T])(\d\d:\d\d))?"


@dataclass(frozen=True)
class Truth:
    """What was put into a network.

    `faults` and `gaps` are by station. `deaf` holds the span in which a station shares no signal
    with the others, so that nothing can be said of its clock. `viewpoint` is a station that a
    result may take at its word although it is faulty. `changed` stations have a new response,
    and `free` ones are never locked. Every limit in seconds of error is multiplied by `scale`.
    """

    faults: dict
    span: tuple[float, float]
    gaps: dict = field(default_factory=dict)
    deaf: dict = field(default_factory=dict)
    viewpoint: str | None = None
    changed: tuple = ()
    free: tuple = ()
    scale: float = 1.0

    def hours(self, station):
        """The centre of each hour with data, and the error then. A deaf hour's is infinite."""
        times_s = np.arange(self.span[0] + HOUR_S / 2, self.span[1], HOUR_S)
        for start_s, end_s in self.gaps.get(station, []):
            times_s = times_s[(times_s < start_s) | (times_s > end_s)]
        error_s = clock_error_s(self.faults[station], times_s)
        return times_s, np.where(self.is_deaf(station, times_s), np.inf, error_s)

    def model_misses_s(self, station, history, margin_s):
        """The true error and the model's miss in each hour that is not near a jump."""
        times_s, error_s = self.hours(station)
        steps_s = [t for f in self.faults[station] if f.kind == "jump" for t in limits_s(f)]
        away = (np.abs(times_s[:, None] - np.array(steps_s)) > margin_s).all(axis=1)
        return error_s[away], (history.error_at(times_s) - error_s)[away]

    def is_deaf(self, station, time_s):
        start_s, end_s = self.deaf.get(station, (np.inf, np.inf))
        return (time_s >= start_s) & (time_s <= end_s)


@dataclass(frozen=True)
class Said:
    """The rows of the tables, each station's sentence, and its model's sigma as a function."""

    errors: list
    events: list
    sentences: dict
    model_sigmas: dict = field(default_factory=dict)
    syncs: list = field(default_factory=list)

    @classmethod
    def by(cls, outcome):
        sentences = {name: outcome.sentence(name) for name in outcome.verdicts}
        sigmas = {name: each.history.sigma_at for name, each in outcome.verdicts.items()}
        return cls(*outcome.tables(), sentences, sigmas)


@dataclass
class Score:
    """One scenario's result.

    `log_scores` has an entry for each stack with data. The other lists are of the trusted values,
    or of the stacks that have a model, and their seconds are divided by the truth's `scale`.
    An outlier is a value that only an uncertain level could excuse.
    `constant` counts the wrong values that would be right but for one constant of their station.
    `goals` holds each of the scenario's goals and whether it is met, and `notes` its own figures.
    """

    title: str
    seed: int = 0
    network: str = ""
    faults: int = 0
    wrong: int = 0
    constant: int = 0
    false_events: int = 0
    false_kept: int = 0
    found: int = 0
    to_find: int = 0
    stacks: int = 0
    crashes: int = 0
    log_scores: list = field(default_factory=list)
    misses_s: list = field(default_factory=list)
    is_outlier: list = field(default_factory=list)
    covered: list = field(default_factory=list)
    relative_covered: list = field(default_factory=list)
    model_misses_s: list = field(default_factory=list)
    model_covered: list = field(default_factory=list)
    goals: list = field(default_factory=list)
    failures: list = field(default_factory=list)
    notes: list = field(default_factory=list)

    def aim(self, goal, met, instead=""):
        self.goals.append((goal, bool(met)))
        if not met:
            self.failures.append(f"goal missed: {goal}" + f" ({instead})" * bool(instead))


def score(title, truth, said, events=True):
    """Score a result. Without `events`, those of faulty stations are neither sought nor false."""
    views = [truth.faults]
    if truth.viewpoint:
        views.append(seen_from(truth.viewpoint, truth.faults))
    scores = [_score(title, truth, faults, said, events) for faults in views]
    best = min(scores, key=lambda each: (each.wrong, each.false_events, -each.found))
    best.faults = sum(f.kind != "gap" for own in truth.faults.values() for f in own)
    for station, sentence in said.sentences.items():
        if why := false_claim(sentence, *truth.hours(station), WRONG_S * truth.scale):
            best.false_kept += 1
            best.failures.append(f'false "kept time": {station} {why}, but "{sentence}"')
    return best


def log_score(miss_s, sigma_s):
    """The log density of a miss under Student's t with four degrees of freedom, with a floor.

    The density is per second, and `sigma_s` is its scale. An honest sigma scores best on average.
    """
    sigma_s = np.maximum(sigma_s, LEAST_SIGMA_S)
    density = 0.375 / sigma_s * (1 + (miss_s / sigma_s) ** 2 / 4) ** -2.5
    return np.log(np.nan_to_num(density) + np.exp(LOWEST_SCORE))


def whole_sigma_s(row):
    """A value's uncertainty with that of its level. NaN if the value has no sigma."""
    unknown_s = UNKNOWN_SIGMA_S if row.get("level") == "first_stretch" else 0.0
    return float(np.maximum(row["sigma_s"], float(row.get("level_sigma_s") or unknown_s)))


def is_wrong(miss_s, sigma_s):
    """A value without a sigma has no excuse."""
    return (np.abs(miss_s) > WRONG_S) & ~(np.abs(miss_s) <= WRONG_SIGMAS * np.asarray(sigma_s))


def false_claim(sentence, times_s, error_s, wrong_s=WRONG_S):
    """Why a sentence that says "kept time" is false of hours with these errors, if it is.

    The claim holds for the spans and within the bound that its clause states, and else always and
    within `wrong_s`. Of errors outside those spans the sentence must say something.
    """
    claim = re.search(r"kept time(?:(?![;(]|, (?:then|but|and)\b| but ).)*", sentence)
    if not claim:
        return None
    bound = re.search(r"within ±? ?([\d.]+) (m?)s\b", claim[0])
    bound_s = float(bound[1]) / (1000 if bound[2] else 1) if bound else 0.0
    off = np.abs(error_s) > max(wrong_s, bound_s)
    spans = re.findall(f"{_TIME} (?:to|until) {_TIME}", claim[0])
    spans = spans or [2 * day for day in re.findall(f"on {_TIME}", claim[0])]
    claimed, near = np.full((2, times_s.size), not spans)
    for first_day, first_time, last_day, last_time in spans:
        starts_s, ends_s = _limit(first_day, first_time), _limit(last_day, last_time)
        claimed |= (times_s >= starts_s[1]) & (times_s <= ends_s[0])
        near |= (times_s >= starts_s[0]) & (times_s <= ends_s[1])
        # A day that is named without an hour may be right only in part, but not in no part.
        for (begin_s, end_s), time in (starts_s, first_time), (ends_s, last_time):
            day = (times_s >= begin_s) & (times_s <= end_s)
            claimed |= day & (not time and off[day].all())
    rest = sentence.replace(claim[0], "")
    silent = not re.search(rf"{_TIME}|\b(not?|unresolved|stopped)\b", rest)
    false = off & (claimed | (~near & silent))
    if not false.any():
        return None
    worst_s = np.abs(error_s[false]).max()
    what = "shared no signal" if np.isinf(worst_s) else f"was up to {worst_s:.2f} s off"
    return f"{what} in {false.sum()} h from {iso_time(times_s[false][0])}"


def _limit(day, time):
    """The earliest and the latest that a stated time may mean. The truth is known by the hour."""
    at_s = parse_time(f"{day}T{time or '00:00'}:00Z")
    return (at_s - HOUR_S, at_s + HOUR_S) if time else (at_s, at_s + DAY_S)


def _score(title, truth, faults, said, events):
    result = Score(title)
    rows = beside_truth(said.errors, faults)
    modelled = [{**row, "clock_error_s": row.get("model_s", "")} for row in said.errors]
    models = beside_truth(modelled, faults)
    for station in faults:
        _add_values(result, truth, _with_data(rows, station))
        _add_model(result, truth, _with_data(models, station), said.model_sigmas.get(station))
    faulty = {name for name, own in faults.items() if any(f.kind != "gap" for f in own)}
    judged = {name: own for name, own in faults.items() if events or name not in faulty}
    reported = [row for row in said.events if row["station"] in judged]
    for station, own in judged.items():
        judge = Judge(station, own, truth.span, truth.scale, station in truth.free)
        claims = [r for r in reported if r["station"] == station and r["kind"] in CLOCK_EVENTS]
        for word, event in judge.verdicts(claims):
            result.to_find += word != "false"
            result.found += word == "found"
            result.false_events += word == "false"
            if word != "found":
                result.failures.append(f"{word} event: {described(event)}")
    # A new response is false unless one was put in, and other findings where all is well.
    troubled = {*faulty, *truth.changed, *truth.deaf}
    for row in reported:
        allowed = truth.changed if row["kind"] == "response" else troubled
        if row["kind"] not in CLOCK_EVENTS and row["station"] not in allowed:
            result.false_events += 1
            result.failures.append(f"false event: {row['station']} {row['kind']}")
    return result


def _with_data(rows, station):
    """A station's rows. One that is taken at its word has no values of its own."""
    own = [row for row in rows if row["station"] == station]
    return [row for row in own if row["status"] not in ("no_data", "reference")]


def _add_values(result, truth, rows):
    """Add one station's rows. Any number for a deaf stack is wrong."""
    deaf = [truth.is_deaf(row["station"], parse_time(row["time"])) for row in rows]
    stacks = int(len(rows) - sum(deaf))
    trusted = [(r, d) for r, d in zip(rows, deaf, strict=True) if r["status"] in TRUSTED]
    baseless = [row for row, is_deaf in trusted if is_deaf]
    heard = [row for row, is_deaf in trusted if not is_deaf]
    result.stacks += stacks
    result.log_scores += [UNRESOLVED_SCORE] * (stacks - len(heard)) + [LOWEST_SCORE] * len(baseless)
    if baseless:
        result.wrong += len(baseless)
        result.failures.append(f"wrong: {_which(baseless)}, which share no signal")
    if not heard:
        return
    numbers_s = [
        (row["miss_s"], whole_sigma_s(row), float(row.get("relative_sigma_s") or row["sigma_s"]))
        for row in heard
    ]
    miss_s, whole_s, relative_s = np.transpose(numbers_s) / truth.scale
    change_s = miss_s - np.median(miss_s)
    # An uncertain level excuses a constant, but not a value that is out of line with the others.
    astray = is_wrong(change_s, relative_s)
    wrong = is_wrong(miss_s, whole_s) | (astray & (np.abs(miss_s) > WRONG_S))
    result.log_scores += log_score(miss_s, np.nan_to_num(whole_s, nan=UNKNOWN_SIGMA_S)).tolist()
    result.misses_s += miss_s.tolist()
    result.is_outlier += is_wrong(miss_s, relative_s).tolist()
    result.covered += (np.abs(miss_s) <= 2 * whole_s).tolist()
    if len(heard) > 1:
        result.relative_covered += (np.abs(change_s) <= 2 * relative_s).tolist()
    if wrong.any():
        constant, off_s = not astray.any(), truth.scale * miss_s[wrong]
        result.wrong += int(wrong.sum())
        result.constant += int(wrong.sum()) * constant
        result.failures.append(
            f"wrong: {_which([heard[at] for at in np.flatnonzero(wrong)])}, off by "
            f"{off_s.min():+.3f} to {off_s.max():+.3f} s with a sigma of "
            f"{truth.scale * np.median(whole_s[wrong]):.3f} s" + " (a constant)" * constant
        )


def _add_model(result, truth, rows, sigma_at):
    """Add one station's rows, which hold its model in place of its values."""
    for row in rows:
        time_s = parse_time(row["time"])
        if np.isnan(row["miss_s"]) or truth.is_deaf(row["station"], time_s):
            continue
        result.model_misses_s.append(row["miss_s"] / truth.scale)
        if sigma_at and max(abs(row["clock_error_s"]), abs(row["true_error_s"])) > ZERO_S:
            # The table's rounding must not count against a model that is all but exact.
            allowed_s = 2 * float(sigma_at(time_s)) + 10 * ZERO_S
            result.model_covered.append(abs(row["miss_s"]) <= allowed_s)


def _which(rows):
    return f"{len(rows)} values of {rows[0]['station']}, {rows[0]['time']} to {rows[-1]['time']}"
