"""StationXML with each clock's drift in station comments, as the FDSN's marine group proposes."""

import copy
import io
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

from obspy import Inventory, UTCDateTime, read_inventory
from obspy.core.inventory import Channel, Comment, Network, Station

from noiseclock import __version__
from noiseclock.archive.formats import open_unpacked
from noiseclock.archive.holdings import component_of
from noiseclock.base.names import channel_name, station_name
from noiseclock.base.text import decode_text
from noiseclock.clock.history import ClockHistory
from noiseclock.correction.fdsn_file import caveat_of, syncs_of
from noiseclock.metadata.load import as_stationxml, is_seiscomp
from noiseclock.metadata.sensor import epochs_of_channel
from noiseclock.metadata.station import Epoch

SUBJECT, CAVEAT_SUBJECT = "Clock Correction", "Clock Uncertainty"

_TYPE = "<Type>PiecewiseLinear</Type>"

# For each segment between jumps, its pairs of instrument time and reference time.
Drifts = Sequence[Sequence[Sequence[str]]]


def drifts_of(history: ClockHistory) -> Drifts:
    """The sync pairs of each resolved segment."""
    return [syncs_of(segment) for segment in history.segments if segment.resolved]


def caveats_of(history: ClockHistory) -> list[str]:
    """What must be said of each resolved segment's uncertainty, if anything."""
    return [caveat_of(history, segment) for segment in history.segments if segment.resolved]


def station_xml(
    drifts: Mapping[str, Drifts],
    places: Mapping[str, Mapping[str, Any]],
    originals: Iterable[str],
    caveats: Mapping[str, Sequence[str]] | None = None,
) -> bytes:
    """The stations of `places`, as the user's StationXML files have them or else made from scratch.

    A place has a `position` (latitude, longitude, elevation in m) and `channels`, each with the
    arguments for ObsPy's `Channel` that are known.
    """
    networks: dict[tuple[str, str], Network] = {}
    said = {name: (own, (caveats or {}).get(name, ())) for name, own in drifts.items()}
    missing, names = set(places), {name.upper(): name for name in places}
    codes = Counter(name.partition(".")[2] for name in names)
    # Metadata that name no network belong to the one station of their code.
    unnamed = {f".{key.partition('.')[2]}": name for key, name in names.items()}
    names |= {key: name for key, name in unnamed.items() if codes[key[1:]] == 1}
    found: dict[str, list[Station]] = defaultdict(list)
    for network in (network for path in originals for network in _networks(path)):
        for station in network:
            key = station_name(network.code, station.code).upper()
            if name := names.get(key if network.code else key[key.index(".") :]):
                missing.discard(name)
                code, station.code = name.split(".")
                epoch = (code, str(network.start_date))
                if epoch not in networks:
                    networks[epoch] = own = copy.copy(network)
                    own.code, own.stations, own.selected_number_of_stations = code, [], None
                networks[epoch].stations.append(_commented(station, *said[name]))
                found[name].append(station)
    for name, stations in found.items():
        _add_recorded(stations, places[name])
    for name in sorted(missing):
        code = name.partition(".")[0]
        station = _commented(_made(name, places[name]), *said[name])
        networks.setdefault((code, "None"), Network(code)).stations.append(station)
    if not networks:
        # The schema asks for a network at least.
        networks[("", "")] = Network(next(iter(drifts)).partition(".")[0])
    content = io.BytesIO()
    source = {"source": "noiseclock", "module": f"noiseclock {__version__}", "module_uri": None}
    Inventory(list(networks.values()), **source).write(content, "STATIONXML")
    return content.getvalue()


def _networks(path: str) -> list[Network]:
    try:
        with open_unpacked(path) as file:
            content = io.BytesIO(file.read())
        if is_seiscomp(decode_text(content.getvalue()[: 1 << 16])):
            content = as_stationxml(path, "SCML")
        return read_inventory(content, "STATIONXML").networks
    except Exception as error:  # ObsPy raises many kinds.
        print(f"ObsPy cannot read {path}, so its stations are written without responses: {error}")
        return []


def _made(name: str, place: Mapping[str, Any]) -> Station:
    channels = [_channel(channel, place) for channel in place["channels"]]
    return Station(name.partition(".")[2], *place["position"], channels=channels)


def _channel(channel: str, place: Mapping[str, Any]) -> Channel:
    location, code = channel.split(".")[2:]
    return Channel(code, location, *place["position"], 0.0, **place["channels"][channel])


def _add_recorded(stations: list[Station], place: Mapping[str, Any]) -> None:
    """Describe the corrected channels under their own codes, in the epochs of one station.

    Where the metadata describe one under other codes, such as HHZ for HH, those epochs are copied.
    A sensor that they lack gets a bare entry, and a channel of the logger's state gets none.
    """
    described = [(station, channel) for station in stations for channel in station.channels]
    codes = (f"..{each.location_code}.{each.code}".replace(" ", "") for _, each in described)
    names = (channel_name("", text) for text in codes)
    epochs = [Epoch("", "", name.split(".")[1], name.split(".")[2]) for name in names]
    for channel in place["channels"]:
        location, code = channel.split(".")[2:]
        if any((each.location_code, each.code) == (location, code) for _, each in described):
            continue
        fitting = epochs_of_channel(epochs, location, code)
        for (station, each), epoch in zip(described, epochs, strict=True):
            if epoch in fitting:
                station.channels.append(renamed := copy.copy(each))
                renamed.location_code, renamed.code = location, code
        for station in stations if component_of(code) and not fitting else []:
            station.channels.append(_channel(channel, place))
        for station in stations:
            station.selected_number_of_channels = None


def _commented(station: Station, drifts: Drifts, caveats: Sequence[str]) -> Station:
    for syncs, caveat in zip_longest(drifts, caveats):
        pairs = "".join(
            f"<Sync><Instrument>{instrument}</Instrument><Reference>{reference}</Reference></Sync>"
            for instrument, reference in syncs
        )
        text = f"<ClockDrift><DriftCorrection>{_TYPE}{pairs}</DriftCorrection></ClockDrift>"
        start, end = UTCDateTime(syncs[0][1]), UTCDateTime(syncs[-1][1])
        if station.is_active(starttime=start, endtime=end) and all(
            comment.value != text for comment in station.comments
        ):
            times = {"begin_effective_time": start, "end_effective_time": end}
            station.comments.append(Comment(text, subject=SUBJECT, **times))
            if caveat:
                station.comments.append(Comment(caveat, subject=CAVEAT_SUBJECT, **times))
    return station
