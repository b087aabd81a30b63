// The band's level and noise, and under them how busy each channel is.

import { get } from "./api.js";
import { Chart } from "./chart.js";
import { theme } from "./colours.js";
import { $ } from "./dom.js";
import * as format from "./format.js";
import { onChange, view } from "./view.js";

const BUSY_HEIGHT = 7;
const chart = new Chart($("occupancy"), draw);
let spectrum = null;
let loaded = null;

function draw() {
  const margins = [2, 2, 20, 34];
  const levels = [...spectrum?.level_db ?? [], ...spectrum?.noise_db ?? []].filter((db) => db != null);
  $("occupancy-cursor").value = "";
  if (!levels.length) {
    chart.begin(margins);
    return chart.message("No report from [occupancy]");
  }
  const mhz = spectrum.frequency_hz.map((hz) => hz / 1e6);
  const [low, high] = [Math.min(...levels), Math.max(...levels)];
  chart.begin(margins, [mhz[0], mhz.at(-1)], [low - 0.2 * (high - low) - 2, high + 3]);
  chart.axes("MHz", "dB");
  const curve = (values) => values.map((db, i) => (db == null ? null : [mhz[i], db]));
  chart.inside(() => {
    chart.line(curve(spectrum.level_db), `${theme("accent")}c0`);
    chart.line(curve(spectrum.noise_db), theme("text"));
    spectrum.busy_fraction.forEach((busy, i) => {
      chart.pen.globalAlpha = busy ?? 0;
      const width = Math.max(chart.width / mhz.length, 1);
      chart.box(chart.x(mhz[i]) - width / 2, chart.bottom - BUSY_HEIGHT, width, BUSY_HEIGHT, theme("warn"));
    });
  });
  const [pointed] = chart.cursor() ?? [];
  if (pointed == null) return;
  const i = mhz.findLastIndex((each) => each <= pointed + (mhz[1] - mhz[0]) / 2);
  chart.upright(chart.pointer.x, "#ffffff60");
  $("occupancy-cursor").value = `${format.fixed(mhz[i], 2)} MHz  level ${format.fixed(spectrum.level_db[i], 0)}`
    + `  noise ${format.fixed(spectrum.noise_db[i], 0)}  busy ${format.percent(spectrum.busy_fraction[i])}`;
}

function showAge() {
  const age = view.station?.now_s - spectrum?.start_time - spectrum?.duration_s;
  // The first report of a run may cover only a moment of its interval.
  const stale = age > Math.max(3 * spectrum?.duration_s, 180);
  $("occupancy-note").textContent = spectrum
    ? `${stale ? "STALE: " : ""}dBFS/Hz, ${format.span(age)} ago` : "";
  $("occupancy-note").className = stale ? "bad" : "";
  $("occupancy-panel").classList.toggle("stale", stale);
}

onChange(async () => {
  const { name, occupancy_time } = view.station ?? {};
  const key = JSON.stringify([name, occupancy_time]);
  if (key !== loaded) {
    loaded = key;
    const reply = occupancy_time == null
      ? null : await get("occupancy", { station: name }).catch(() => (loaded = null));
    if (loaded === key) spectrum = reply;
    draw();
  }
  showAge();
});
