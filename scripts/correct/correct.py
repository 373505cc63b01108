"""Write the StationXML, and delete the corrected files of stations that are no longer corrected."""

from pathlib import Path

from noiseclock.base.files import write_if_changed
from noiseclock.correction.ledger import RUN, Ledger
from noiseclock.correction.station import hidden_drift, uncertain_stations
from noiseclock.correction.stationxml import station_xml
from noiseclock.workflow.job import Job


def main(job: Job) -> str:
    results, stations, places = job.params.results, job.params.stations, job.params.places
    former = sorted(set(Ledger.stations(results)) - set(stations))
    for station in former:
        Ledger(results, station).clear()
    ledgers = {name: Ledger(results, name) for name in stations}
    drifts = {name: ledger.entries[RUN]["drifts"] for name, ledger in ledgers.items()}
    caveats = {name: ledger.entries[RUN].get("caveats", []) for name, ledger in ledgers.items()}
    content = station_xml(drifts, places, job.params.metadata, caveats)
    write_if_changed(content, Path(job.output.inventory))
    remarks = {
        "Left out, as they have no clock model or correction file": job.params.left_out,
        "Deleted, as they are no longer corrected": former,
        "Not in stations.xml, as they have no coordinates": sorted(set(stations) - set(places)),
    }
    return "\n".join(
        [
            f"The corrected data are in {Path(results, 'corrected')}.",
            *(f"{text}: {', '.join(names)}." for text, names in remarks.items() if names),
            *uncertain_stations(ledgers),
            *hidden_drift(ledgers),
        ]
    )
