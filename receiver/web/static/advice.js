// The best frequencies for the chosen path.

import { $, el, fill, tag } from "./dom.js";
import * as format from "./format.js";
import { onChange, view } from "./view.js";

const SHOWN = 5;
const TONES = new Map([["good", "good"], ["closed", "bad"], ["unknown", "dim"]]);

function choiceOf(choice, rank) {
  const node = el("div", "choice", el("div", "",
    el("b", "", `${format.mhz(choice.frequency_hz, 3)} MHz`),
    el("span", "dim", [choice.mode, choice.name].filter(Boolean).join(" · ")),
    el("span", `tag ${TONES.get(choice.verdict) ?? "warn"}`, format.words(choice.verdict)),
  ), rank ? null : el("p", "", choice.reason));
  node.title = choice.reason ?? "";
  return node;
}

onChange(() => {
  const advice = view.path?.advice;
  const expired = advice?.valid_until != null && advice.valid_until < view.station.now_s;
  const state = expired ? "expired" : view.current ? advice?.status : "stale";
  tag($("advice-state"), advice ? format.words(state) : "", state === "fresh" ? "good" : "bad");
  $("advice").classList.toggle("stale", Boolean(advice) && state !== "fresh");
  $("advice-note").textContent = advice
    ? `from ${format.words(advice.basis)}, until ${format.clock(advice.valid_until).slice(0, 5)}` : "";
  fill($("advice"), advice
    ? [...advice.choices.slice(0, SHOWN).map(choiceOf), ...advice.notes.map((note) => el("p", "", note))]
    : [el("p", "", "None yet. With [advice] in the settings, it follows each sweep.")]);
});
