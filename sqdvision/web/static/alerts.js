// A region's alerts, and what they would have sent before they are saved.

import { call, paced, regionPath, settingsPath } from "./api.js";
import { $, $$, clearMessages, element, fromTemplate, onSubmit } from "./dom.js";
import { counted, when } from "./format.js";
import { hoursRow, readHours } from "./schedule.js";
import { drawTiles } from "./tiles.js";
import { currentZones, showZones } from "./zones.js";

const LABELS = ["person", "vehicle", "animal", "other"];
const NIGHT = { days: ["mon", "tue", "wed", "thu", "fri", "sat", "sun"], start: "22:00", end: "06:00" };
const form = $("#rules");
let [name, outputs] = [null, []];

const orNull = (list) => (list.length ? list : null);
const ticked = (row, kind) => orNull($$(`.${kind} :checked`, row).map((box) => box.value));

const readAlert = (row) => ({
  labels: ticked(row, "labels"),
  zones: ticked(row, "zones"),
  outputs: ticked(row, "outputs"),
  lasting: $(".lasting", row).valueAsNumber || 0,
  hours: orNull($$(".hours fieldset", row).map(readHours)),
});
const rules = () => ({ zone: currentZones(), alert: $$(".alert", form).map(readAlert) });

const preview = paced(async () => {
  const asked = name;
  if (!asked) return;
  const would = await call(`${regionPath(asked)}/alerts/preview`, { method: "POST", json: rules() }).catch((error) => error);
  if (asked !== name) return;
  $("#preview").hidden = would instanceof Error;
  if (would instanceof Error) {
    $(".error", form).textContent = would.message;
    return;
  }
  $("#preview p").textContent = would.tried
    ? `Of ${counted(would.tried, "incident")} since ${when(would.since)}, this would have sent ${would.sent}.`
    : "No incident is stored yet, so there is nothing to try this on.";
  drawTiles($("#preview ul"), would.incidents);
}, 300);

function edited() {
  clearMessages(form);
  $(".done", form).textContent = "Not saved yet.";
  $("#save-rules").hidden = false;
  preview();
}

// What is ticked stays on offer after it has gone, so that an alert never widens unnoticed.
function offer(row, kind, names, chosen) {
  const all = [...new Set([...names, ...(chosen ?? [])])];
  const box = (value) => element("input", { type: "checkbox", value, checked: Boolean(chosen?.includes(value)) });
  $(`.${kind}`, row).append(...all.map((each) => element("label", { className: "choice" }, box(each), each)));
  $(`.${kind}`, row).hidden = all.length === 0;
}

function makeAlert(alert) {
  const row = Object.assign(fromTemplate("alert"), { ariaLabel: "Alert", oninput: edited });
  const addHours = (hours) => $(".hours", row).append(hoursRow(hours, "Hours of the alert", edited));
  offer(row, "labels", LABELS, alert.labels);
  offer(row, "zones", currentZones().map((each) => each.name), alert.zones);
  offer(row, "outputs", outputs, alert.outputs);
  $(".lasting", row).value = alert.lasting || "";
  alert.hours?.forEach(addHours);
  $(".add", row).onclick = () => { addHours(NIGHT); edited(); };
  $(".delete", row).onclick = () => { row.remove(); edited(); $("#add-alert").focus(); };
  return row;
}

const showAlerts = (alerts) => $("#alerts").replaceChildren(...alerts.map(makeAlert));

// With no settings yet, it is emptied and cannot be used.
export function showRules(settings, site) {
  [name, outputs] = [settings?.name, site.outputs.map((each) => each.id)];
  showZones(settings?.zone ?? [], () => { showAlerts(rules().alert); edited(); });
  showAlerts(settings?.alert ?? []);
  $("#add-alert").disabled = !settings;
  $("#save-rules").hidden = $("#preview").hidden = true;
}

$("#add-alert").onclick = () => {
  $("input", $("#alerts").appendChild(makeAlert({}))).focus();
  edited();
};
onSubmit(form, async () => {
  await call(settingsPath(name), { method: "PATCH", json: rules() });
  return "Saved.";
});
