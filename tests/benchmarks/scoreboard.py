"""The scoreboard: how often noiseclock says something false of a clock, and how much it finds.

    python -m tests.benchmarks.scoreboard                       # every part
    python -m tests.benchmarks.scoreboard --parts seeded --seeds 12 40-49
    python -m tests.benchmarks.scoreboard --unseen --by network --save after.json
    python -m tests.benchmarks.scoreboard --compare before.json after.json

From Python, `totals(run_part("seeded", range(40)))` gives one row of the table. The command ends
with status 1 if anything false was said or a goal was missed. docs/simulator.md defines the parts
and the scores.
"""

import argparse
import json
import os
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from noiseclock.base.files import write_text
from tests.benchmarks.board import cases, cruise, field, lock, null, reykjanes, seeded
from tests.benchmarks.board.networks import FIRST_UNSEEN, REAL, Folders
from tests.benchmarks.board.scoring import Score
from tests.benchmarks.fault_scenarios import SEEDS

# Each part's function from a seed to a score, and its seeds.
PARTS = {
    "faults": (seeded.fault_benchmark, SEEDS),
    "seeded": (seeded.seeded, range(264)),
    "null": (null.null, range(1002)),
    "healthy": (seeded.healthy, range(180)),
    "nights": (seeded.nights, (2, 3, 5, 8, 13, 21, 35, 36, 38, 51, 70, 71)),
    "neonor2": (seeded.neonor2, range(2)),
    "cases": (cases.case, range(len(cases.CASES))),
    "field": (field.field, field.SEEDS),
    "cruise": (cruise.cruise, range(36)),
    "lock": (lock.lock, range(42)),
    "california": (seeded.california, range(42)),
    "dense": (seeded.dense, range(80)),
    "long": (seeded.long, range(48)),
    "reykjanes": (reykjanes.reykjanes, range(5)),
}
# These parts are fixed lists, so they have no unseen seeds.
FIXED = ("faults", "nights", "neonor2", "cases", "reykjanes")
# Every part deals its networks and its kinds in rounds whose lengths divide this.
UNSEEN_SHIFT = 5940
_CLOSE_S = 0.05
_MOST_LINES = 8
_FALSE = ("wrong", "false_events", "false_kept", "crashes")


def run_seed(part, folders, seed):
    """One scenario's score. If the code under test fails, that is the score."""
    try:
        result = PARTS[part][0](seed, folders)
    except Exception:
        lines = traceback.format_exc().strip().splitlines()
        result = Score("crashed", crashes=1, failures=["\n        ".join(lines[-12:])])
    result.seed = seed
    return result


def run_part(part, seeds=None, folders=None, jobs=1):
    """The score of each seed of a part. One job runs in this process, with its modules as is."""
    run = partial(run_seed, part, folders or Folders())
    seeds = PARTS[part][1] if seeds is None else seeds
    if jobs == 1:
        return list(map(run, seeds))
    with ProcessPoolExecutor(jobs) as pool:
        return list(pool.map(run, seeds))


def seeds_of(part, unseen=False):
    shift = UNSEEN_SHIFT if unseen and part not in FIXED else 0
    return [seed + shift for seed in PARTS[part][1]]


def totals(scores):
    """The sums of some scores. The rms of values leaves out the outliers."""

    def joined(name, kind=float):
        return np.array([value for score in scores for value in getattr(score, name)], kind)

    def mean(values):
        return float(np.mean(values)) if values.size else np.nan

    counts = (*_FALSE, "faults", "constant", "found", "to_find", "stacks")
    sums = {name: sum(getattr(score, name) for score in scores) for name in counts}
    miss_s, model_s = joined("misses_s"), np.abs(joined("model_misses_s"))
    goals = [met for score in scores for _, met in score.goals]
    shares = ("covered", "relative_covered", "model_covered")
    return sums | {
        "scenarios": len(scores),
        "wrong_scenarios": sum(score.wrong > 0 for score in scores),
        "log_score": mean(joined("log_scores")),
        "resolved": miss_s.size / (sums["stacks"] or np.nan),
        "rms_s": mean(miss_s[~joined("is_outlier", bool)] ** 2) ** 0.5,
        **{name: mean(joined(name)) for name in shares},
        "model_rms_s": mean(model_s**2) ** 0.5,
        "model_worst_s": float(model_s.max()) if model_s.size else np.nan,
        "model_close": np.sum(model_s <= _CLOSE_S) / (sums["stacks"] or np.nan),
        "goals_met": sum(goals),
        "goals": len(goals),
    }


def by_network(scores_by_part):
    groups = {}
    for scores in scores_by_part.values():
        for score in scores:
            groups.setdefault(score.network or "crashed", []).append(score)
    return dict(sorted(groups.items()))


def table(groups, heading="Part"):
    """A Markdown table, with a row for each named list of scores."""
    rows = {name: _cells(totals(scores)) for name, scores in groups.items()}
    head = [heading, *_cells(totals([]))]
    return _markdown(head, [[name, *cells.values()] for name, cells in rows.items()])


def goal_table(columns):
    """How often each goal was met, with a column for each named list of scores."""
    tried = {}
    for name, scores in columns.items():
        for goal, met in (each for score in scores for each in score.goals):
            tried.setdefault(goal, {each: [] for each in columns})[name].append(met)
    rows = [
        [goal, *(f"{sum(met)} of {len(met)}" if met else "" for met in sets.values())]
        for goal, sets in tried.items()
    ]
    return _markdown(["Goal", *columns], rows) if rows else ""


def report(scores_by_part, by="part"):
    """The table of scores, and that of goals."""
    if by == "part":
        columns = {"Met": [score for scores in scores_by_part.values() for score in scores]}
        return f"{table(scores_by_part)}\n\n{goal_table(columns)}".strip()
    groups = by_network(scores_by_part)
    columns = {name: scores for name, scores in groups.items() if any(s.goals for s in scores)}
    return f"{table(groups, 'Network')}\n\n{goal_table(columns)}".strip()


def comparison(first, second, by="part"):
    """The tables of two runs, A and B, over the scenarios that both have."""
    runs = {"A": {}, "B": {}}
    for part in first:
        others = {score.seed: score for score in second.get(part, [])}
        for a, b in ((a, others[a.seed]) for a in first[part] if a.seed in others):
            # A scenario that crashed does not know its network.
            network = a.network or b.network
            for run, score in zip(runs.values(), (a, b), strict=True):
                run.setdefault(part, []).append(replace(score, network=network))
    if not runs["A"]:
        raise ValueError("the two runs have no part and seed in common")
    runs = {name: run if by == "part" else by_network(run) for name, run in runs.items()}
    groups = {f"{key}, {name}": run[key] for key in runs["A"] for name, run in runs.items()}
    columns = {name: [s for scores in run.values() for s in scores] for name, run in runs.items()}
    return f"{table(groups, by.capitalize())}\n\n{goal_table(columns)}".strip()


def save(scores_by_part, path):
    """Write the scores as JSON. Unseen seeds keep their numbers, but not what went wrong."""
    content = {
        part: [
            asdict(score if score.seed < FIRST_UNSEEN else replace(score, failures=[], notes=[]))
            for score in scores
        ]
        for part, scores in scores_by_part.items()
    }
    write_text(json.dumps(content), path)


def load(path):
    content = json.loads(Path(path).read_text())
    return {part: [Score(**score) for score in scores] for part, scores in content.items()}


def _markdown(head, rows):
    widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]
    lines = [head, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _cells(row):
    def figure(name, form):
        return "" if np.isnan(row[name]) else format(row[name], form)

    def share(part, whole):
        return f"{row[part]} of {row[whole]}" if row[whole] else ""

    return {
        "Scenarios": str(row["scenarios"]),
        "Log score": figure("log_score", "+.2f"),
        "Wrong scenarios": str(row["wrong_scenarios"]),
        "Wrong (constant)": f"{row['wrong']} ({row['constant']})",
        "False events": str(row["false_events"]),
        'False "kept"': str(row["false_kept"]),
        "Found": share("found", "to_find"),
        "Resolved": figure("resolved", ".1%"),
        "Rms (s)": figure("rms_s", ".3f"),
        "2σ": figure("covered", ".1%"),
        "2σ relative": figure("relative_covered", ".1%"),
        "2σ model": figure("model_covered", ".1%"),
        "Model rms (s)": figure("model_rms_s", ".3f"),
        "Worst (s)": figure("model_worst_s", ".3f"),
        "In 50 ms": figure("model_close", ".1%"),
        "Goals": share("goals_met", "goals"),
        "Crashes": str(row["crashes"]),
    }


def listing(part, scores):
    """The lines of each scenario that has failures or notes. Unseen seeds have none."""
    for score in scores:
        failures = score.failures
        if len(failures) > _MOST_LINES and len(scores) > 1:
            failures = [*failures[:_MOST_LINES], f"and {len(failures) - _MOST_LINES} more"]
        if score.seed < FIRST_UNSEEN and (lines := [*score.notes, *failures]):
            yield "\n    ".join([f"{part} {score.seed} ({score.title})", *lines])


def seed_range(text):
    first, _, last = text.partition("-")
    if not (seeds := range(int(first), int(last or first) + 1)):
        raise ValueError(f"{text} holds no seed")
    return seeds


def make_parser():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add, seeds = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    seeds("--seeds", type=seed_range, nargs="+", help="such as 7 or 40-49")
    seeds("--unseen", action="store_true", help="use seeds that no one tunes on; list no failures")
    add("--count", type=int, help="only the first so many seeds of each part")
    add("--by", choices=("part", "network"), default="part", help="the rows of the table")
    add("--save", type=Path, metavar="FILE", help="write the scores as JSON")
    add("--compare", type=Path, nargs=2, metavar=("A", "B"), help="only print two saved runs")
    add("--jobs", type=int, default=2, help="scenarios that run at once")
    add("--cache", type=Path, default=Folders.cache)
    add("--refresh", action="store_true", help="correlate again")
    add("--data", type=Path, default=Folders.data, help="the real recordings")
    return parser


def main(arguments=None):
    parser = make_parser()
    options = parser.parse_args(arguments)
    if options.compare:
        try:
            first, second = map(load, options.compare)
            first = {part: scores for part, scores in first.items() if part in options.parts}
            tables = comparison(first, second, options.by)
        except (OSError, ValueError, TypeError, AttributeError) as error:
            parser.error(f"cannot compare these files: {error}")
        print("A: {}\nB: {}\n".format(*options.compare), tables, sep="\n")
        return 0
    needed = [*REAL, *["reykjanes", "ocloc"] * ("reykjanes" in options.parts)]
    if absent := [name for name in needed if not (options.data / name).is_dir()]:
        parser.error(f"there is no folder {absent[0]} in {options.data}")
    if options.jobs < 1 or (options.count is not None and options.count < 1):
        parser.error("--jobs and --count must be at least 1")
    if options.refresh:
        for contents in options.cache.glob("**/contents.json"):
            contents.unlink()
    folders, scores = Folders(options.cache.resolve(), options.data.resolve()), {}
    for part in options.parts:
        seeds = [s for each in options.seeds or [seeds_of(part, options.unseen)] for s in each]
        before_s = sum(os.times()[:4])
        scores[part] = run_part(part, seeds[: options.count], folders, options.jobs)
        for lines in [] if options.unseen else listing(part, scores[part]):
            print(lines)
        print(f"{part}: {sum(os.times()[:4]) - before_s:.0f} s of CPU time\n", flush=True)
        if options.save:
            save(scores, options.save)
    print(report(scores, options.by))
    sums = totals([score for each in scores.values() for score in each])
    return int(any(sums[name] for name in _FALSE) or sums["goals_met"] < sums["goals"])


if __name__ == "__main__":
    sys.exit(main())
