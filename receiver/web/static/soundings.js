// Finished ionograms, fetched when they are first wanted.

import { get } from "./api.js";
import { Picture } from "./picture.js";
import { changed } from "./view.js";

const KEPT = 8;
const RETRY_MS = 5000;
const slots = new Map();

export async function fetchSounding(station, sounder, point) {
  return new Picture(await get("sounding", { station, sounder, time: point.time_s, id: point.id ?? "" }));
}

/** Differs once the values have come, so that the sounding is fetched again with them. */
export const soundingKey = (station, sounder, point) =>
  JSON.stringify([station, sounder, point.time_s, point.limits != null]);

/** An object that gains `picture` or `error` in time. */
export function sounding(station, sounder, point) {
  const key = soundingKey(station, sounder, point);
  if (!slots.has(key)) {
    const slot = {};
    slots.set(key, slot);
    if (slots.size > KEPT) slots.delete(slots.keys().next().value);
    fetchSounding(station, sounder, point).then(
      (picture) => (slot.picture = picture),
      (error) => {
        slot.error = error.message;
        setTimeout(() => slots.delete(key), RETRY_MS);
      },
    ).then(changed);
  }
  return slots.get(key);
}
