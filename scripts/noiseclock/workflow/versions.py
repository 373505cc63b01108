"""Versions of methods and digests of code and parameters, by which a change reruns a step."""

import hashlib
import json
import re
from functools import cache, cached_property
from pathlib import Path

from noiseclock.base.files import LIBRARY, digest_of
from noiseclock.workflow.job import scripts

# The steps that write a file for each day. Raise a number when that step's results change, since
# every user's files are then made again. A test pins the results of each number.
METHOD_VERSIONS = {
    "simulate": 1,
    "preprocess": 1,
    "cleaning": 1,
    "correlate": 1,
    "correct": 1,
    "import": 2,
}

_IMPORT = re.compile(r"^\s*from noiseclock\.([\w.]+) import (?:\(([^)]*)\)|(.*))", re.MULTILINE)
_DOCSTRING = re.compile(r'(?:\A|(?<=:\n)) *r?""".*?"""\n', re.DOTALL)
_COMMENT = re.compile(r'^ *#.*|  # [^"\n]*$', re.MULTILINE)


def code_of(script: str) -> str:
    """A digest of a script and of the library code that it imports, for a rule's `params`.

    It serves the steps that are cheap to repeat, so that none of them needs a version.
    """
    reached, waiting = set(), [scripts()[script]]
    while waiting:
        path = waiting.pop()
        if path not in reached:
            reached.add(path)
            waiting.extend(_read(path)[1])
    return digest_of(b"".join(sorted(_read(path)[0] for path in reached)))


def without_remarks(source: str) -> str:
    r"""Source as ruff formats it, without its comments, docstrings and empty lines.

    >>> without_remarks('def f():\n    ""' '"One."' '""\n\n    # Why.\n    return 1  # Sure.\n')
    'def f():\n    return 1'
    """
    lines = _DOCSTRING.sub("", _COMMENT.sub("", source)).splitlines()
    return "\n".join(filter(None, lines))


def digest(value: object) -> str:
    """A short stand-in for plain values."""
    return digest_of(json.dumps(value, default=repr).encode())


class Bulky(tuple[object, ...]):
    """A long parameter that Snakemake records by its digest, since it does so for every output."""

    @cached_property
    def _digest(self) -> str:
        return digest(tuple(self))

    def __repr__(self) -> str:
        return self._digest


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the library modules that it imports."""
    source = without_remarks(path.read_text(encoding="utf-8"))
    candidates = []
    for module, bracketed, bare in _IMPORT.findall(source):
        # Settings reach a rule through its parameters, and a new key must not rerun everything.
        if not module.startswith("settings"):
            base = LIBRARY.joinpath(*module.split("."))
            candidates += [base, *(base / name for name in re.findall(r"\w+", bracketed + bare))]
    modules = [candidate.with_suffix(".py") for candidate in candidates]
    return hashlib.sha256(source.encode()).digest(), [path for path in modules if path.is_file()]
