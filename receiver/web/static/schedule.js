// The sweeps to come, and those that the search has found.

import { $, el, fill, row } from "./dom.js";
import * as format from "./format.js";
import { onChange, view } from "./view.js";

const SHOWN = 9;
const ROUNDS = 3;

onChange(() => {
  const { status, now_s, detections = [] } = view.station ?? {};
  const sweeps = (status?.upcoming ?? [])
    .filter((sweep) => sweep.start_time != null)
    .flatMap((sweep) => Array.from({ length: sweep.period_s > 0 && sweep.period_s < 1e6 ? ROUNDS : 1 },
      (_, round) => ({ ...sweep, start_time: sweep.start_time + round * sweep.period_s })))
    .sort((a, b) => a.start_time - b.start_time);
  // Beyond this, the quickest sounder's sweeps would be missing from the list.
  const complete = sweeps.findIndex((sweep, i) =>
    sweeps.slice(0, i + 1).filter(({ sounder }) => sounder === sweep.sounder).length === ROUNDS);
  const rows = sweeps.slice(0, complete < 0 ? SHOWN : Math.min(complete + 1, SHOWN)).map((sweep) => {
    const wait = el("span", "dim", format.span(sweep.start_time - now_s));
    const node = row(sweep.sounder, format.clock(sweep.start_time), wait);
    node.title = `${format.mhz(sweep.start_hz)} to ${format.mhz(sweep.stop_hz)} MHz`;
    return node;
  });
  fill($("schedule"), rows.length ? rows : [row(el("span", "dim", "Nothing is scheduled"))]);

  $("detections-panel").hidden = !detections.length;
  fill($("detections"), detections.map((found) => row(
    found.listed_as ?? found.transmitter ?? `${format.fixed(found.rate_hz_per_s, 0, 1e-3)} kHz/s`,
    format.clock(found.chirp_time),
    `${format.fixed(found.snr_db, 0)} dB`,
  )));
});
