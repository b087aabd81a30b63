// What the server last said and what the reader has chosen. The choice is kept in the address.

import { query } from "./api.js";

const CHOICES = ["station", "sounder", "date", "time"];
const listeners = [];

export const view = {
  /** The server's account of the chosen station, and of its chosen path. */
  station: null,
  path: null,
  /** False while the server or the station is silent. */
  current: false,
  /** `date` is a day in the archive, and `time` a sweep in it or "latest". Null is the present. */
  choice: readAddress(),
  /** The soundings of the chosen path and day. */
  points: [],
};

function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(CHOICES.map((name) => [name, given.get(name)]));
}

export const onChange = (listener) => listeners.push(listener);

export function changed() {
  const paths = view.station?.paths ?? [];
  // Unless a path is chosen, follow whichever is on the air.
  const named = (name) => paths.find((path) => path.name === name);
  const last = named(view.path?.name);
  view.path = named(view.choice.sounder)
    ?? (last?.live ? last : paths.find((path) => path.live)) ?? last
    ?? paths.find((path) => path.latest) ?? paths[0] ?? null;
  listeners.forEach((listener) => listener());
}

export function choose(choice) {
  Object.assign(view.choice, choice);
  history.replaceState(null, "", `#${query(view.choice)}`);
  changed();
}

/** The parameters that name the chosen path. */
export const pathQuery = () => ({ station: view.station?.name, sounder: view.path?.name });

addEventListener("hashchange", () => choose(readAddress()));
