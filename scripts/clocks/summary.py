"""Say in a few lines which clocks are wrong, by how much, and where the files are."""

from pathlib import Path

from noiseclock.base.files import write_text
from noiseclock.base.netcdf import read_dataset
from noiseclock.base.text import read_table
from noiseclock.clock.wording import (
    free_clocks,
    listed,
    read_accounts,
    remarks_on,
    sync_remarks,
    warnings_of,
    witnessed,
)
from noiseclock.workflow.job import Job


def main(job: Job) -> None:
    errors = read_dataset(job.input.errors)
    accounts = read_accounts(errors, read_table(job.input.events))
    by_verdict: dict[str, list[str]] = {}
    for account in accounts:
        by_verdict.setdefault(account.verdict, []).append(account.station)
    lines = ["Clocks (error = stamped time - true time):"]
    lines += [f"  {listed(stations)}: {verdict}." for verdict, stations in by_verdict.items()]
    remarks, syncs = free_clocks(errors) + witnessed(accounts), read_table(job.input.syncs)
    remarks += remarks_on(accounts)
    remarks += sync_remarks(syncs, errors, "disagrees") + sync_remarks(syncs, errors, "agrees")
    lines += [f"  {remark}" for remark in remarks]
    checks = [Path(path).read_text(encoding="utf-8").strip() for path in job.input.sign]
    lines += [f"Note: {note}" for note in (*job.params.notes, *checks, *job.params.idle_keys)]
    lines += [f"Warning: {warning}" for warning in warnings_of(errors)]
    lines.append(f"Tables: {job.input.table} and {job.input.events}")
    write_text("\n".join(lines) + "\n", job.output.text)
