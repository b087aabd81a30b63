// The scaled values of the ionogram on show.

import { modeColour } from "./colours.js";
import { $, coloured, el, fill, heads, row } from "./dom.js";
import * as format from "./format.js";

/** A trace that runs off the picture gives only a bound. */
function read(values, key) {
  const { at_least, at_most } = values?.quality[key] ?? {};
  if (at_least != null) return `>${format.mhz(at_least)}`;
  return at_most != null ? `<${format.mhz(at_most)}` : format.mhz(values?.[key]);
}

export function showModes(picture) {
  const reading = picture?.reading;
  const keys = reading?.mode === "vertical"
    ? { foF2: "fof2_hz", foE: "foe_hz", "MUF(3000)": "muf3000_hz" }
    : { MOF: "mof_hz", LOF: "lof_hz", foF2: "fof2_hz" };
  fill($("headlines"), Object.entries(keys).map(([name, key]) =>
    el("div", "", el("span", "", `${name} MHz`), el("strong", "", read(reading, key)))));

  const rows = (reading?.modes ?? []).map((mode) => row(
    coloured(mode.name + (mode.sporadic ? "s" : ""), modeColour(mode.name)),
    read(mode, "lof_hz"),
    read(mode, "mof_hz"),
    format.fixed(mode.min_delay_s, 2, 1e3),
    format.fixed(mode.snr_db, 0),
  ));
  fill($("modes"), rows.length ? [heads("Mode", "LOF", "MOF", "Delay ms", "SNR dB"), ...rows] : []);

  let note = "not scaled";
  if (reading) note = rows.length ? `confidence ${format.fixed(reading.confidence, 2)}` : "no trace";
  $("modes-note").textContent = picture ? `${format.clock(picture.sweep.start_time)}, ${note}` : "";
}
