// Fetching the chosen day of the chosen path, and stepping through its ionograms.

import { get, query, repeat } from "./api.js";
import { $, fill } from "./dom.js";
import { changed, choose, onChange, pathQuery, view } from "./view.js";

const REFRESH_MS = 10000;
let loaded = {};
let days = [];

const wanted = () => ({ ...pathQuery(), date: view.choice.date });
const keyOf = () => String(query(wanted()));

async function load() {
  if (!view.path) return;
  const [key, latest] = [keyOf(), JSON.stringify(view.path.latest)];
  if (loaded.key === key && loaded.latest === latest && Date.now() < loaded.due) return;
  const reply = await get("history", wanted())
    .catch(() => ({ points: view.points, complete: true, error: "The server does not answer." }));
  if (key !== keyOf()) return;
  const { points, complete, error } = reply;
  loaded = { key, latest, complete, error, due: complete ? Date.now() + REFRESH_MS : 0 };
  view.points = points;
  changed();
  if (!error) days = await get("days", pathQuery()).catch(() => days);
}

function neighbour(direction) {
  const shown = Number(view.choice.time ?? NaN) || view.path?.latest?.time_s;
  return direction < 0
    ? view.points.findLast((point) => point.time_s < shown)
    : view.points.find((point) => point.time_s > shown);
}

export function openPoint(point) {
  if (point) choose({ sounder: view.path.name, time: String(point.time_s) });
}

onChange(() => {
  if (loaded.key !== keyOf()) {
    loaded = {};
    view.points = [];
  }
  const { date, time } = view.choice;
  if (date && time == null && view.points.length) return openPoint(view.points.at(-1));
  const dates = [...new Set([...days, date].filter(Boolean))].sort().reverse();
  fill($("days"), [new Option("Last 24 h", ""), ...dates.map((day) => new Option(day, day))]);
  if ($("days").value !== (date ?? "")) $("days").value = date ?? "";
  $("history-span").textContent = loaded.error ?? (view.path && !loaded.complete ? "loading" : "");
  $("earlier").disabled = !neighbour(-1);
  $("later").disabled = !neighbour(1);
  $("csv").href = `history.csv?${keyOf()}`;
});
$("days").onchange = ({ target }) =>
  choose({ sounder: view.path?.name, date: target.value || null, time: null });
$("earlier").onclick = () => openPoint(neighbour(-1));
$("later").onclick = () => openPoint(neighbour(1));
repeat(load, 250);
