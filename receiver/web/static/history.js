// The top frequency of each mode through the day, and its forecast.

import { openPoint } from "./archive.js";
import { Chart, ticks } from "./chart.js";
import { modeColour, theme } from "./colours.js";
import { $, coloured, fill } from "./dom.js";
import * as format from "./format.js";
import { onChange, view } from "./view.js";

const [HOUR_S, DAY_S] = [3600, 86400];
const TIME_STEPS = [1 / 6, 0.5, 1, 2, 3, 6, 12, 24].map((hours) => hours * HOUR_S);
const chart = new Chart($("history"), draw);

function limitsOf(point) {
  const limits = point.limits ?? [];
  // The whole path's MOF would only hide its highest mode.
  const modes = limits.length > 1 ? limits.filter(({ name }) => name !== "MOF") : limits;
  return point.lof_hz ? [...modes, { name: "LOF", frequency_hz: point.lof_hz }] : modes;
}

function timeRange() {
  const midnight = Date.parse(view.choice.date) / 1000;
  if (!Number.isNaN(midnight)) return [midnight, midnight + DAY_S];
  const now = view.station.now_s;
  return [Math.min(view.points[0].time_s, now - HOUR_S), now + 1.1 * HOUR_S];
}

function draw() {
  const margins = [2, 2, 20, 34];
  const { points } = view;
  const limits = points.map(limitsOf);
  const names = [...new Set(limits.flat().map(({ name }) => name))].sort();
  const forecasts = view.choice.date ? [] : view.path?.advice?.forecast ?? [];
  const legend = names.map((name) => coloured(name, modeColour(name)));
  fill($("legend"), forecasts.length ? [...legend, coloured("┄ forecast", theme("dim"))] : legend);
  if (!points.length || !view.station) {
    chart.begin(margins);
    return chart.message("No soundings in this time");
  }
  const highest = [
    ...limits.flat().map((limit) => limit.frequency_hz),
    ...forecasts.flatMap((mode) => mode.points.map((point) => point.high_hz ?? point.mof_hz)),
  ].reduce((a, b) => Math.max(a, b), 5e6);
  chart.begin(margins, timeRange(), [0, (1.1 * highest) / 1e6]);
  const hours = ticks(...chart.xRange, chart.width / 70, TIME_STEPS);
  chart.axes("UTC", "MHz", hours, (seconds) => format.clock(seconds).slice(0, 5));
  chart.inside(() => {
    const now = chart.x(view.station.now_s);
    chart.box(now, chart.top, Math.max(chart.right - now, 0), chart.height, "#ffffff0c");
    forecasts.forEach(drawForecast);
    names.forEach((name) => drawSeries(name, limits));
    // Soundings in which nothing was read.
    points.filter((_, i) => !limits[i].length).forEach((point) =>
      chart.box(chart.x(point.time_s), chart.bottom - 4, 1, 4, theme("dim")));
    if (Number(view.choice.time)) chart.upright(chart.x(Number(view.choice.time)), theme("warn"));
    drawCursor();
  });
}

function drawSeries(name, limits) {
  const { points } = view;
  const colour = modeColour(name);
  const line = [];
  points.forEach(({ time_s }, i) => {
    const limit = limits[i].find((each) => each.name === name);
    const step = (k) => points[k]?.time_s - points[k - 1]?.time_s || 0;
    // No line is drawn across an outage.
    if (!limit || step(i) > Math.min(3 * Math.max(step(i - 1), step(i + 1)), 2 * HOUR_S)) line.push(null);
    if (!limit) return;
    const mhz = limit.frequency_hz / 1e6;
    line.push([time_s, mhz]);
    if (limit.is_lower_bound) chart.text("▲", chart.x(time_s), chart.y(mhz) - 3, "center", colour);
    else chart.box(chart.x(time_s) - 1.25, chart.y(mhz) - 1.25, 2.5, 2.5, colour);
  });
  chart.line(line, `${colour}b0`, 1.25);
}

function drawForecast({ name, points }) {
  const along = (key) =>
    points.filter((p) => p.time != null && p[key] != null).map((p) => [p.time, p[key] / 1e6]);
  const upper = along("high_hz");
  chart.trace([...along("low_hz"), ...(upper.length ? upper : along("mof_hz")).reverse()]);
  chart.pen.fillStyle = `${modeColour(name)}38`;
  chart.pen.fill();
  chart.line(along("mof_hz"), modeColour(name), 1.25, [3, 3]);
}

function pointed() {
  const [time] = chart.cursor() ?? [];
  if (time == null || !view.points.length) return null;
  return view.points.reduce((a, b) => (Math.abs(b.time_s - time) < Math.abs(a.time_s - time) ? b : a));
}

function drawCursor() {
  const point = pointed();
  if (!point) return;
  const x = chart.x(point.time_s);
  chart.upright(x, "#ffffff60");
  chart.label(format.clock(point.time_s), x, chart.top + 10, theme("text"));
  limitsOf(point).forEach((limit, i) => chart.label(
    `${limit.name} ${format.limit(limit)}`, x, chart.top + 26 + 16 * i, modeColour(limit.name)));
}

chart.canvas.onclick = () => openPoint(pointed());
onChange(draw);
