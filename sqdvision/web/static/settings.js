// What the page has changed of the pipeline file, and bringing back a removed region.

import { call, paced } from "./api.js";
import { $, attempt, element, keepChildren } from "./dom.js";

const KEYS = { mute: "muted hours", zone: "zones", alert: "alerts", paused: "pausing", false_alarm_every: "sensitivity", learn: "how long it learns" };
const panel = $("#removed-panel");

const overridden = (region) => region.changed.map((key) => KEYS[key] ?? key).join(", ");

function removedRow(name) {
  const restore = () => attempt(panel, async () => {
    await call(`api/v1/settings/removed/${encodeURIComponent(name)}`, { method: "POST" });
    location.hash = "view=cameras";
  });
  const button = element("button", { textContent: "Restore", ariaLabel: `Restore ${name}`, onclick: restore });
  return element("li", { className: "top" }, element("span", { textContent: name }), button);
}

const load = paced(async () => {
  if ($("#settings-view").hidden) return;
  const { regions, removed } = await call("api/v1/settings");
  const lines = regions.filter((each) => each.changed.length).map((each) => `${each.name}: ${each.added ? (each.source ? "added on this page" : "founded by a flight") : overridden(each)}`);
  keepChildren($("#changed"), lines, (textContent) => element("li", { textContent }));
  keepChildren($("#removed"), removed, removedRow);
  $(".hint", panel).textContent = removed.length
    ? "These are in the pipeline file, but are not watched."
    : "None. A camera of the pipeline file that you remove on this page can be brought back here.";
}, 1000);

export function draw(site, changed) {
  if (changed) load();
}
