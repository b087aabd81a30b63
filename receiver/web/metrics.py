"""The board, for Prometheus. What is unknown is left out, and never given as zero."""

from collections.abc import Iterator
from functools import reduce
from operator import getitem

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from receiver.web import health
from receiver.web.board import Board

# By name, after "ionosonde_": the key in `status`, and the help.
_FROM_STATUS = {
    "samples_total": ("samples", "Samples received in this run"),
    "lost_samples_total": ("lost_samples", "Samples missing for any reason"),
    "dropped_samples_total": ("dropped_samples", "Samples that found the ring buffer full"),
    "ionograms_total": ("ionograms", "Ionograms made in this run"),
    "missed_sweeps_total": ("missed", "Scheduled sweeps that gave nothing"),
    "shed_sweeps_total": ("shed_sweeps", "Sweeps given up under overload"),
    "archive_failures_total": ("archive.failed", "Ionograms that could not be stored"),
    "scaling_failures_total": ("scaling.failed", "Ionograms that could not be scaled"),
    "radio_overflows_total": ("radio.overflows", "Overflows that the radio reported"),
    "clipped_samples_total": ("radio.clipped_samples", "Samples at full scale"),
    "simulated": ("simulated", "1 if the samples are simulated"),
    "uptime_seconds": ("uptime_s", "Age of this run"),
    "time_uncertainty_seconds": ("time_uncertainty_s", "Uncertainty of the samples' time"),
    "cpu_load_ratio": ("cpu_load", "CPU seconds a second in the daemon's main process"),
    "backlog_ratio": ("backlog", "Share of the ring buffer in use"),
    "active_sweeps": ("active_sweeps", "Sweeps under way"),
    "gps_satellites_used": ("gps.satellites_used", "Satellites in the GPS's fix"),
    "disk_free_bytes": ("disk.free_bytes", "Free space on the archive's disk"),
    "disk_size_bytes": ("disk.total_bytes", "Size of the archive's disk"),
    "uplink_pending_ionograms": ("uplink.pending", "Ionograms that the hub has yet to get"),
}
_DERIVED = {
    "healthy": "1 if /healthz would answer 200 for this station",
    "status_age_seconds": "Since the last status frame",
    "time_source_info": "Where the samples' time comes from",
    "ionogram_age_seconds": "Since the start of the path's latest ionogram",
    "ionogram_stale": "1 if the path's next ionograms are overdue",
    "top_frequency_hertz": "MOF or critical frequency in the path's latest ionogram, unless stale",
    "web_frames_total": "Frames that the page received",
    "web_lost_frames_total": "Frames that the page missed",
    "web_refused_frames_total": "Frames that the page found malformed",
}
_HELP = {name: text for name, (_, text) in _FROM_STATUS.items()} | _DERIVED


class BoardCollector(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> list[Metric]:
        families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}
        with self._board.lock:
            for name, labels, value in _samples(self._board):
                if value is not None:
                    if name not in families:
                        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                        families[name] = kind(f"ionosonde_{name}", _HELP[name], labels=list(labels))
                    families[name].add_metric(list(labels.values()), value)
        return list(families.values())


def _samples(board: Board) -> Iterator[tuple[str, dict[str, str], float | None]]:
    yield "web_frames_total", {}, board.frames
    yield "web_lost_frames_total", {}, board.lost_frames
    yield "web_refused_frames_total", {}, board.refused_frames
    for name, station in board.stations.items():
        labels = {"station": name}
        yield "healthy", labels, not health.faults(board, name)
        yield "status_age_seconds", labels, health.silent_s(board, station)
        if health.in_contact(board, station):
            source = station.status["time_source"] or "none"
            yield "time_source_info", {**labels, "source": source}, 1
            for metric, (key, _) in _FROM_STATUS.items():
                yield metric, labels, reduce(getitem, key.split("."), station.status)  # type: ignore[misc]
    for (name, sounder), path in board.paths.items():
        if name in board.stations and (latest := path.latest):
            station, labels = board.stations[name], {"station": name, "sounder": sounder}
            stale = health.is_stale(board, station, sounder, path)
            yield "ionogram_age_seconds", labels, health.now_s(board, station) - latest.time_s
            yield "ionogram_stale", labels, stale
            exact = {x.name: x.frequency_hz for x in latest.limits or () if not x.is_lower_bound}
            for limit, frequency_hz in () if stale else exact.items():
                yield "top_frequency_hertz", {**labels, "name": limit}, frequency_hz
