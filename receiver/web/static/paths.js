// A card for each path, with its latest ionogram.

import { $, el, fill, tag } from "./dom.js";
import * as format from "./format.js";
import { fetchSounding, soundingKey } from "./soundings.js";
import { choose, onChange, view } from "./view.js";

const SIZE = { width: 380, height: 148 };
const RETRY_MS = 10000;
let cards = new Map();
// Thumbnails wait their turn, since a hub may have many.
let queue = Promise.resolve();

function newCard(name) {
  const card = { state: el("span"), canvas: Object.assign(el("canvas"), SIZE), foot: el("span") };
  const head = el("span", "", el("b", "", name), card.state);
  card.button = el("button", "path", head, card.canvas, card.foot);
  card.button.onclick = () => choose({ sounder: name, time: null, date: null });
  return card;
}

function paint(card, station, path) {
  const key = soundingKey(station, path.name, { time_s: path.latest.time_s });
  if (card.key === key) return;
  card.key = key;
  queue = queue.then(async () => {
    if (card.key !== key || !card.button.isConnected) return;
    const pen = card.canvas.getContext("2d");
    try {
      const picture = await fetchSounding(station, path.name, path.latest);
      pen.drawImage(picture.image(SIZE.width, SIZE.height), 0, 0);
    } catch {
      pen.clearRect(0, 0, SIZE.width, SIZE.height);
      setTimeout(() => (card.key = null), RETRY_MS);
    }
  });
}

function update(card, station, path) {
  const { latest, missed } = path;
  const stale = latest && (path.stale || !view.current);
  const wasMissed = missed?.start_time > (latest?.time_s ?? 0);
  if (path.live && view.current) tag(card.state, "On air", "accent");
  else if (stale) tag(card.state, "Stale", "bad");
  else tag(card.state, wasMissed ? "Missed" : "", "warn");
  card.button.title = wasMissed ? `${format.clock(missed.start_time)}: ${missed.reason}` : path.name;
  card.button.ariaPressed = path === view.path;
  card.button.classList.toggle("stale", Boolean(stale));
  const [limit] = latest?.limits ?? [];
  const without = latest?.limits ? "no trace" : "–";
  fill(card.foot, [
    el("span", "", limit ? `${limit.name} ${format.limit(limit)}` : without),
    el("span", stale ? "bad" : "dim", latest ? format.span(station.now_s - latest.time_s) : ""),
  ]);
  if (latest) paint(card, station.name, path);
}

onChange(() => {
  const { station } = view;
  cards = new Map((station?.paths ?? []).map((path) => {
    const key = JSON.stringify([station.name, path.name]);
    const card = cards.get(key) ?? newCard(path.name);
    update(card, station, path);
    return [key, card];
  }));
  const buttons = [...cards.values()].map((card) => card.button);
  const old = $("paths").children;
  if (old.length !== buttons.length || buttons.some((button, i) => button !== old[i])) {
    $("paths").replaceChildren(...buttons);
  }
});
