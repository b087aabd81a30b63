// Asks for the overview each second, and shows the heading. Each panel follows `view` by itself.

import "./advice.js";
import "./health.js";
import "./history.js";
import "./ionogram.js";
import "./occupancy.js";
import "./paths.js";
import "./schedule.js";
import { get, repeat } from "./api.js";
import { $, el, fill, tag } from "./dom.js";
import * as format from "./format.js";
import { changed, choose, view } from "./view.js";

let overview = { stations: [], hub_faults: [], station: null };
let heard = null;

async function refresh() {
  const reply = await get("overview", { station: view.choice.station ?? view.station?.name })
    .catch(() => null);
  if (reply) {
    overview = reply;
    heard = { at: Date.now(), now_s: reply.station?.now_s };
  } else if (overview.station) {
    // Ages go on growing.
    overview.station.now_s = heard.now_s + (Date.now() - heard.at) / 1000;
  }
  view.station = overview.station;
  view.current = Boolean(reply?.station?.in_contact) && view.station.status.state !== "stopped";
  showHeading(Boolean(reply));
  changed();
}

function showHeading(connected) {
  const { station, stations, hub_faults } = overview;
  document.body.classList.toggle("out-of-date", !view.current);
  document.title = station ? `${station.name} · Ionosonde` : "Ionosonde";
  $("station").textContent = station?.name ?? "Ionosonde";
  $("clock").textContent = station ? `${format.date(station.now_s)} ${format.clock(station.now_s)} UTC` : "";
  $("simulated").hidden = !station?.status.simulated;
  const state = connected && station?.in_contact ? station.status.state : "no_contact";
  tag($("state"), format.words(state), state === "receiving" ? "good" : "bad");

  $("stations").hidden = stations.length < 2;
  fill($("stations"), stations.map(({ name, healthy }) => new Option(healthy ? name : `${name} (!)`, name)));
  if (station && $("stations").value !== station.name) $("stations").value = station.name;

  const faults = connected
    ? [...hub_faults.map((fault) => `hub: ${fault}`), ...station?.faults ?? ["nothing has come from the station yet"]]
    : ["no contact with the page's server"];
  const stale = station && !view.current ? "STALE DATA: " : "";
  fill($("alerts"), [
    ...faults.length ? [el("p", "bad", stale + faults.join("; "))] : [],
    ...(station?.warnings ?? []).map((warning) => el("p", "warn", warning)),
  ]);
}

$("stations").onchange = ({ target }) => {
  choose({ station: target.value, sounder: null, date: null, time: null });
  refresh();
};
repeat(refresh, 1000);
