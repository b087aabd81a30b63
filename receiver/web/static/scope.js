// Drawing the large ionogram: the sweep under way wipes over the one before.

import { Chart, ticks } from "./chart.js";
import { heat, modeColour, theme } from "./colours.js";
import { $ } from "./dom.js";
import * as format from "./format.js";
import { FLOOR_DB } from "./picture.js";

const chart = new Chart($("scope"), draw);
let shown = { message: "" };

/** `whole` and `live` are pictures; `band` is the part of the sweep that the radio covers. */
export function showScope(what) {
  shown = what;
  draw();
}

function draw() {
  const { whole, live, band, traces, message } = shown;
  const picture = live ?? whole;
  const wide = chart.canvas.clientWidth > 600;
  const margins = [2, wide ? 96 : 2, 20, 34];
  if (!picture) {
    chart.begin(margins);
    chart.message(message);
    $("cursor").value = "";
    return;
  }
  const ends = live ? [...band, ...live.mhzRange] : whole.mhzRange;
  chart.begin(margins, [Math.min(...ends), Math.max(...ends)], picture.msRange);
  const topDb = (whole ?? live).topDb;
  const front = live ? chart.x(live.mhzRange[1]) : chart.left;
  if (whole) paint(whole, topDb);
  if (live) {
    chart.box(front, chart.top, chart.right - front, chart.height, "#06080e70");
    paint(live, topDb);
  }
  chart.axes("MHz", "ms");
  chart.inside(() => {
    if (whole?.reading) drawModes(whole.reading, traces);
    if (live) chart.upright(front, theme("accent"));
  });
  const kmPerMs = format.KM_PER_MS / (picture.sweep.mode === "vertical" ? 2 : 1);
  if (wide) drawScales(kmPerMs, topDb);
  drawCursor(kmPerMs);
}

function paint(picture, topDb) {
  // A phone's three pixels for each would cost nine times the work, and show no more.
  const [width, height] = [chart.width, chart.height].map(
    (size) => Math.ceil(size * Math.min(devicePixelRatio, 2)));
  const image = picture.image(width, height, chart.xRange, chart.yRange, topDb);
  chart.pen.drawImage(image, chart.left, chart.top, chart.width, chart.height);
}

function drawModes(reading, traces) {
  const taken = [];
  for (const mode of reading.modes.filter(({ points }) => points.length)) {
    const colour = modeColour(mode.name);
    const places = mode.points.map(([hz, seconds]) => [chart.x(hz / 1e6), chart.y(seconds * 1e3)]);
    if (traces) places.forEach(([x, y]) => chart.box(x - 1, y - 1, 2, 2, colour));
    if (mode.name === "unknown") continue;
    const [x, noseY] = places[0];
    // With no room on the right, the label goes under the nose so as not to hide it.
    const away = x + 70 < chart.right ? -16 : 20;
    let y = Math.min(Math.max(noseY + away, chart.top + 9), chart.bottom - 9);
    while (taken.some(([a, b]) => Math.abs(a - x) < 80 && Math.abs(b - y) < 16)) y += away;
    taken.push([x, y]);
    const limit = reading.limits.find(({ name }) => name === mode.name);
    chart.box(Math.round(x) + 2, Math.min(y, noseY) - 7, 1, Math.abs(noseY - y) + 14, colour);
    chart.label(mode.name + (limit ? ` ${format.limit(limit)}` : ""), x, y, colour);
  }
}

function drawScales(kmPerMs, topDb) {
  const { right, top, height } = chart;
  for (const km of ticks(...chart.yRange.map((ms) => ms * kmPerMs), height / 45)) {
    const y = chart.y(km / kmPerMs);
    chart.box(right, y, 4, 1, theme("dim"));
    if (y > top + 16) chart.text(String(km), right + 7, y, "left");
  }
  chart.text("km", right + 7, top + 5, "left", theme("text"));
  const [x, length] = [right + 60, height - 22];
  for (let i = 0; i < length; i++) chart.box(x, top + 21 + i, 9, 2, `rgb(${heat(1 - i / length)})`);
  for (const db of ticks(FLOOR_DB, topDb, 6)) {
    const y = top + 21 + (length * (topDb - db)) / (topDb - FLOOR_DB);
    chart.text(String(db), x + 13, y, "left");
  }
  chart.text("SNR", x, top + 5, "left", theme("text"));
  chart.text("dB", x, chart.bottom + 11, "left", theme("text"));
}

function drawCursor(kmPerMs) {
  const cursor = chart.cursor();
  $("cursor").value = "";
  if (!cursor) return;
  const [mhz, ms] = cursor;
  const { live, whole } = shown;
  const snrDb = (live && mhz < live.mhzRange[1] ? live : whole)?.snrDb(mhz, ms);
  chart.upright(chart.pointer.x, "#ffffff60");
  chart.level(chart.pointer.y, "#ffffff60");
  $("cursor").value = `${mhz.toFixed(2)} MHz  ${ms.toFixed(3)} ms  ${(ms * kmPerMs).toFixed(0)} km`
    + `  ${format.fixed(snrDb, 1)} dB`;
}
