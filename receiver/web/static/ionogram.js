// The ionogram panel: which sweep it shows, and what is said about it.

import { get, repeat } from "./api.js";
import { $, tag } from "./dom.js";
import * as format from "./format.js";
import { showModes } from "./modes.js";
import { Picture } from "./picture.js";
import { showScope } from "./scope.js";
import { sounding } from "./soundings.js";
import { choose, onChange, pathQuery, view } from "./view.js";

let live = null;
let whole = null;
let traces = false;

const isOfPath = (picture) =>
  picture?.sweep.station === view.station?.name && picture?.sweep.sounder === view.path?.name;
const wantsLive = () => view.path && view.current && view.choice.time == null;

async function followSweep() {
  const earlier = live && isOfPath(live) ? live : null;
  live = earlier;
  if (!wantsLive() || !(earlier || view.path.live)) return;
  // The last column may have grown since, so it is asked for again.
  const from = { time: earlier?.sweep.start_time ?? 0, first: earlier ? earlier.mhz.length - 1 : 0 };
  // If the server is gone, the banner says so.
  const reply = await get("live", { ...pathQuery(), ...from }).catch(() => null);
  if (reply) live = new Picture(reply, earlier);
  // An ended sweep stays until its ionogram is here to replace it.
  else if (!view.path?.live && whole?.sweep.start_time === view.path?.latest?.time_s) live = null;
  show();
}

function show() {
  const { station, path, choice } = view;
  const archived = choice.time != null && choice.time !== "latest";
  const point = archived ? view.points.find((p) => p.time_s === Number(choice.time)) : path?.latest;
  const slot = point && path ? sounding(station.name, path.name, point) : { error: "" };
  // The one before stays while the next is on its way.
  whole = slot.picture ?? (slot.error == null && isOfPath(whole) ? whole : null);
  const sweeping = wantsLive() && isOfPath(live) && live.sweep.start_time !== whole?.sweep.start_time
    ? live : null;
  const message = slot.error || (point ? "Loading" : archived ? "Not in the archive" : "No ionogram yet");
  showScope({ whole, live: sweeping, band: sweeping && bandOf(sweeping.sweep), traces, message });
  showModes(whole);

  const sweep = (sweeping ?? whole)?.sweep;
  const age = format.span(station?.now_s - sweep?.start_time);
  const stale = !archived && !sweeping && (path?.stale || !view.current);
  $("scope-title").textContent = path ? `${path.name} → ${station.name}` : "Ionogram";
  $("scope-details").textContent = sweep ? details(sweep) : "";
  if (!sweep) tag($("scope-state"), "", "");
  else if (sweeping) tag($("scope-state"), "Live", "accent");
  else if (archived) tag($("scope-state"), "Archive", "warn");
  else tag($("scope-state"), stale ? `Stale: ${age} old` : `${age} ago`, stale ? "bad" : "dim");
  $("scope-panel").classList.toggle("stale", Boolean(stale));
  $("show-live").ariaPressed = choice.time == null;
  $("show-latest").ariaPressed = choice.time === "latest";
  $("show-traces").ariaPressed = traces;
}

function bandOf(sweep) {
  const heard = view.station.status.upcoming.find(({ sounder }) => sounder === sweep.sounder) ?? sweep;
  return [heard.start_hz, heard.stop_hz].filter((hz) => hz != null).map((hz) => hz / 1e6);
}

function details(sweep) {
  return [
    `${format.date(sweep.start_time)} ${format.clock(sweep.start_time)} UTC`,
    sweep.mode,
    sweep.rate_hz_per_s && `${sweep.rate_hz_per_s / 1e3} kHz/s`,
    `time: ${format.words(sweep.time_source)}, ${format.uncertainty(sweep.time_uncertainty_s)}`,
    sweep.simulated && !view.station.status.simulated && "simulated",
    sweep.complete === 0 && "partial sweep",
    sweep.delay_warnings || (sweep.delay_is_relative && "delays are relative"),
    sweep.time_warnings,
  ].filter(Boolean).join(" · ");
}

$("show-live").onclick = () => choose({ time: null, date: null });
$("show-latest").onclick = () => choose({ sounder: view.path?.name, time: "latest", date: null });
$("show-traces").onclick = () => {
  traces = !traces;
  show();
};
onChange(show);
repeat(followSweep, 200);
