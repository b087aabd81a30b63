// The station's time, GPS, samples, load and disk.

import { $, el, fill, row } from "./dom.js";
import * as format from "./format.js";
import { onChange, view } from "./view.js";

// 30 km of group path.
const LOOSE_TIME_S = 1e-4;

/** [name, text, whether it needs a look], or a false value where there is nothing to say. */
function lines(status) {
  const { gps, radio, disk, uplink, archive } = status;
  const lost = status.lost_samples / (status.samples + status.lost_samples);
  const satellites = gps.satellites_used == null
    ? "" : `, ${gps.satellites_used}/${format.count(gps.satellites_seen)} satellites`;
  return [
    ["Time", `${format.words(status.time_source)}, ${format.uncertainty(status.time_uncertainty_s)}`,
      !((status.time_uncertainty_s ?? Infinity) < LOOSE_TIME_S) || status.time_warnings],
    ["GPS", gps.state ? format.words(gps.state) + satellites + (gps.pps ? ", PPS" : "") : "none",
      gps.state && !["fix", "time_only"].includes(gps.state)],
    ["Stream", `${format.mhz(status.sample_rate_hz, 1)} MS/s at ${format.mhz(status.center_frequency_hz, 1)} MHz`],
    radio.name && ["Level", `${format.fixed(radio.level_db, 0)} dBFS, peak ${format.fixed(radio.peak_db, 0)}`,
      radio.peak_db > -1],
    ["Lost samples", format.count(status.lost_samples) + (lost ? ` (${format.percent(lost, 3)})` : ""),
      lost > 1e-3],
    ["Load", `${format.percent(status.cpu_load)} core, ${format.percent(status.backlog)} buffer`,
      status.backlog > 0.25],
    ["Sweeps", `${format.count(status.ionograms)} made, ${format.count(status.missed)} missed`],
    archive.failed > 0 && ["Archive", `${format.count(archive.failed)} not stored`, true],
    ["Disk", `${format.bytes(disk.free_bytes)} free of ${format.bytes(disk.total_bytes)}`,
      disk.error || disk.free_bytes < 0.05 * disk.total_bytes],
    uplink.connected != null && ["Hub",
      `${uplink.connected ? "connected" : "down"}, ${format.count(uplink.pending)} waiting`, !uplink.connected],
    ["Running for", format.span(status.uptime_s)],
  ];
}

onChange(() => fill($("health"), (view.station ? lines(view.station.status) : []).filter(Boolean).map(
  ([name, text, doubtful]) => row(name, el("span", doubtful ? "warn" : "", text)))));
