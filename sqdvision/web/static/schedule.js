// The hours in which a region's incidents are recorded but not sent.

import { call, settingsPath } from "./api.js";
import { $, $$, clearMessages, element, fromTemplate, onSubmit } from "./dom.js";

const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const WORKING_HOURS = { days: ["mon", "tue", "wed", "thu", "fri"], start: "08:00", end: "18:00" };
const form = $("#schedule");
let name;

// A time field cannot hold 24:00.
export function readHours(row) {
  const days = $$(".days :checked", row).map((box) => box.value);
  return { days, start: $(".start", row).value, end: $(".end", row).value.replace("00:00", "24:00") };
}

function explain(row) {
  const { start, end } = readHours(row);
  $(".hint", row).textContent = start === "00:00" && end === "24:00" ? "All day." : end && end <= start ? "It ends on the next day." : "";
}

function edited() {
  clearMessages(form);
  $(".done", form).textContent = "Not saved yet.";
  $(".main", form).hidden = false;
}

// `edited` hears of each change.
export function hoursRow({ days, start, end }, ariaLabel, edited) {
  const row = Object.assign(fromTemplate("hours"), { ariaLabel, oninput: () => { explain(row); edited(); } });
  for (const day of DAYS) {
    const value = day.toLowerCase();
    $(".days", row).append(element("label", {}, element("input", { type: "checkbox", value, checked: days.includes(value) }), day));
  }
  [$(".start", row).value, $(".end", row).value] = [start, end.replace("24:00", "00:00")];
  $("button", row).onclick = () => {
    $(".add", row.parentElement.parentElement).focus();
    row.remove();
    edited();
  };
  explain(row);
  return row;
}

const makeRow = (hours) => hoursRow(hours, "Muted hours", edited);

// With no settings yet, it is emptied and cannot be used.
export function showSchedule(settings) {
  name = settings?.name;
  $(".hours", form).replaceChildren(...(settings?.mute ?? []).map(makeRow));
  $(".zone", form).textContent = settings ? `Times are ${settings.timezone ? `those of ${settings.timezone}` : "by the server's clock"}.` : "";
  $(".add", form).disabled = !settings;
  $(".main", form).hidden = !settings?.mute.length;
}

$(".add", form).onclick = () => {
  $("input", $(".hours", form).appendChild(makeRow(WORKING_HOURS))).focus();
  edited();
};
onSubmit(form, async () => {
  const mute = $$("fieldset", form).map(readHours);
  if (mute.some((hours) => hours.days.length === 0)) throw new Error("Some hours have no day. Choose one, or delete them.");
  await call(settingsPath(name), { method: "PATCH", json: { mute } });
  return "Saved.";
});
