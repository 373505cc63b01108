"""The FDSN's clock correction files: a type, then rows of instrument time and reference time."""

import math
import re
from collections.abc import Iterable

import numpy as np
from scipy.interpolate import CubicSpline

from noiseclock.base.errors import NoiseclockError
from noiseclock.base.files import PathLike
from noiseclock.base.text import read_text
from noiseclock.base.times import common, iso_time, parse_time
from noiseclock.clock.history import ClockHistory, Segment
from noiseclock.clock.wording import rounded_up
from noiseclock.correction.windows import bounded, steady

_TIME = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?"
_ROW = re.compile(rf"[\"']?({_TIME})[\"']?[\s,;]+[\"']?({_TIME})[\"']?[\s,;]*", re.IGNORECASE)
_TYPES = ("piecewise_linear", "cubic_spline", "polynomial")
_CURVE_ERROR_S = 1e-6
_MOST_KNOTS = 20_000
_POLYNOMIAL_MISFIT_S = 1e-3


def read_correction_files(station: str, paths: Iterable[PathLike]) -> ClockHistory:
    """A clock's history from one file for each segment. What no file covers is unresolved."""
    named = sorted(((_read(path), path) for path in paths), key=lambda item: item[0].stamped_s[0])
    if not named:
        raise NoiseclockError(f"There is no correction file for {station}.")
    segments, previous = [named[0][0]], named[0][1]
    for segment, path in named[1:]:
        end_s, start_s = segments[-1].stamped_s[-1], segment.stamped_s[0]
        if start_s < end_s:
            raise NoiseclockError(
                f"{previous} and {path} both cover {iso_time(start_s)} for {station}. "
                "Give one file for each segment between jumps."
            )
        segments += [steady(end_s, start_s), segment] if start_s > end_s else [segment]
        previous = path
    return bounded(ClockHistory(station, tuple(segments), "sync"), math.inf, -math.inf)


def check_coverage(history: ClockHistory, recorded_s: list[tuple[float, float]]) -> None:
    """Refuse correction files that cover none of the times that were recorded."""
    known_s = [each.stamped_s[[0, -1]] for each in history.segments if each.resolved]
    if not any(start < high and low <= end for start, end in recorded_s for low, high in known_s):
        raise NoiseclockError(
            f"The correction files of {history.station} run from {iso_time(known_s[0][0])} to "
            f"{iso_time(known_s[-1][1])}, but its data from {iso_time(min(recorded_s)[0])} to "
            f"{iso_time(max(recorded_s)[1])}."
        )


def syncs_of(segment: Segment) -> list[tuple[str, str]]:
    """A segment's knots as instrument time and reference time.

    >>> syncs_of(steady(10.0, 20.0, error_s=1.5))[0]
    ('1970-01-01T00:00:10.00000Z', '1970-01-01T00:00:08.50000Z')
    """
    errors_s = np.round(segment.error_s, 5)
    flat = np.diff(errors_s) == 0
    needed = np.concatenate([[True], ~(flat[1:] & flat[:-1]), [True]])
    return [
        (iso_time(stamped_s, 5), iso_time(round(stamped_s, 5) - error_s, 5))
        for stamped_s, error_s in zip(
            segment.stamped_s[needed].tolist(), errors_s[needed].tolist(), strict=True
        )
    ]


def caveat_of(history: ClockHistory, segment: Segment) -> str:
    """What a user of a segment's correction must know, if any of it is too uncertain."""
    spans_s = common(segment.beyond(history.max_sigma_s), [tuple(segment.stamped_s[[0, -1]])])
    if not (segment.resolved and spans_s):
        return ""
    spans = ", ".join(
        f"from {iso_time(start_s)} to {iso_time(end_s)}" for start_s, end_s in spans_s
    )
    return (
        f"This correction is uncertain by up to {rounded_up(segment.sigma_s.max())} (one sigma), "
        f"and by more than {history.max_sigma_s:g} s {spans} in instrument time."
        + " Its constant part is only assumed."
        * bool(history.assumed_sigma_s)
    )


def correction_texts(history: ClockHistory) -> list[str]:
    """The text of a correction file for each resolved segment."""
    return [
        f"type: piecewise_linear\n# {history.station}\n"
        + (f"# {caveat}\n" if (caveat := caveat_of(history, each)) else "")
        + f"# {'Instrument time':26} Reference time\n"
        + "".join(f"{instrument}   {reference}\n" for instrument, reference in syncs_of(each))
        for each in history.segments
        if each.resolved
    ]


def _read(path: PathLike) -> Segment:
    words: list[str] = []
    rows: list[tuple[float, float]] = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        content, _, comment = (part.strip() for part in line.partition("#"))
        try:
            if re.match(r"reference[ _]times?[\s,;]+instrument", comment, re.IGNORECASE):
                raise ValueError("this names the reference time first, but it must come second")
            if not content.strip(",;\t "):
                continue
            if words:
                rows.append(_row(content, rows[-1] if rows else (-math.inf, -math.inf)))
            else:
                words = _type(content)
        except ValueError as error:
            raise NoiseclockError(f"{path}, line {number}: {error} ({line[:80]!r})") from None
    if len(rows) < 2:
        raise NoiseclockError(f"{path} needs a `type:` line and at least two rows of times.")
    stamped_s, error_s = np.array(rows)[:, 0], np.round(-np.diff(rows)[:, 0], 6)
    if words[0] != "piecewise_linear":
        since_s = stamped_s - stamped_s[0]
        if words[0] == "cubic_spline":
            curve = CubicSpline(since_s, error_s, bc_type="natural")
        else:
            curve = _polynomial(path, words[1:], since_s, error_s)
        knots_s = _knots(curve, since_s)
        stamped_s, error_s = stamped_s[0] + knots_s, curve(knots_s)
    return Segment(stamped_s, error_s, np.full(len(stamped_s), math.nan))


def _type(content: str) -> list[str]:
    key, _, value = content.lower().partition(":")
    words = re.findall(r"[^\s,;\"']+", value)
    if key.strip("\"' ") != "type" or not words or words[0] not in _TYPES:
        raise ValueError(f"the file must start with `type:` and one of {', '.join(_TYPES)}")
    if (words[0] == "polynomial") != (len(words) > 1):
        raise ValueError("a polynomial needs coefficients, and the other types take none")
    if not all(math.isfinite(float(word)) for word in words[1:]):
        raise ValueError("a coefficient is not a finite number")
    return words


def _row(content: str, previous: tuple[float, float]) -> tuple[float, float]:
    if not (match := _ROW.fullmatch(content)):
        raise ValueError("expected an instrument and a reference time, like 2022-01-01T00:00:00.5Z")
    instrument_s, reference_s = (
        parse_time(re.sub(r" ?(UTC|Z)$| (?=[+-])", "", text.upper())) for text in match.groups()
    )
    if instrument_s <= previous[0] or reference_s <= previous[1]:
        raise ValueError("both columns must increase; a jump needs a file for each side")
    return instrument_s, reference_s


def _polynomial(
    path: PathLike, coefficients: list[str], since_s: np.ndarray, error_s: np.ndarray
) -> np.polynomial.Polynomial:
    """The FDSN's documents disagree on the sign, so the file's own rows must settle it."""
    curve = np.polynomial.Polynomial([float(word) for word in coefficients])
    misfits_s = [np.abs(sign * curve(since_s) - error_s).max() for sign in (1, -1)]
    fitting = [misfit_s <= _POLYNOMIAL_MISFIT_S for misfit_s in misfits_s]
    if all(fitting):
        raise NoiseclockError(
            f"{path}: the rows fit the polynomial with either sign, and the FDSN's documents "
            "disagree on it. Add a row at which the two times differ."
        )
    if not any(fitting):
        raise NoiseclockError(
            f"{path}: with either sign the polynomial misses a row by {min(misfits_s):.4f} s."
        )
    return curve if fitting[0] else -curve


def _knots(curve: CubicSpline | np.polynomial.Polynomial, since_s: np.ndarray) -> np.ndarray:
    """Knots so close that straight lines follow the curve: a step h misses by h² |f''| / 8."""
    bend = curve.derivative(2) if isinstance(curve, CubicSpline) else curve.deriv(2)
    largest = np.abs(bend(np.union1d(since_s, np.linspace(0, since_s[-1], 200)))).max()
    count = min(math.ceil(since_s[-1] * math.sqrt(largest / (8 * _CURVE_ERROR_S))), _MOST_KNOTS)
    return np.union1d(since_s, np.round(np.linspace(0, since_s[-1], count + 1)[1:-1]))
