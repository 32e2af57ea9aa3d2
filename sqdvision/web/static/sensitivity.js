// A region's sensitivity, with what each choice would have done.

import { call, newestOnly, regionPath } from "./api.js";
import { $, attempt, attemptOnce, clearMessages, onSubmit } from "./dom.js";
import { counted, short, when } from "./format.js";

const form = $("#sensitivity");
const slider = $("input", form);
const fetchSensitivity = newestOnly();
let path, known, steps, tooEarly;

// The server counts settings in false alarms a week. Real cameras do not bear those out, so they are not shown.
function inWords(rate) {
  const times = rate / known.default_setting;
  if (Math.abs(Math.log(times)) < 0.1) return "as usual";
  const factor = Number(Math.max(times, 1 / times).toPrecision(2));
  return `${short(factor)} times ${times > 1 ? "keener" : "stricter"} than usual`;
}

function describe() {
  const { false_alarms_a_week: rate, incidents } = steps[slider.valueAsNumber];
  const { past } = known;
  $(".chosen", form).textContent = slider.ariaValueText = inWords(rate) + (rate === known.false_alarms_a_week ? " (in use)" : "");
  $(".would", form).textContent = past?.pictures && incidents != null
    ? `It had ${counted(past.incidents, "incident")} in ${counted(past.pictures, "picture")} since ${when(past.since)}. At this setting it would have had about ${incidents}.`
    : "There is no stored past yet to try this setting on.";
}

async function load() {
  const found = await fetchSensitivity(path).catch((error) => {
    if (error.status !== 409) throw error;
    [$(".unready", form).textContent, tooEarly] = [error.message, true];
  });
  if (!found) return;
  [known, tooEarly] = [found, false];
  $(".unready", form).textContent = "";
  if (known.default && document.activeElement === $(".reset", form)) slider.focus();
  $(".reset", form).hidden = known.default;
  const rate = known.false_alarms_a_week;
  const distance = (step) => Math.abs(Math.log(step.false_alarms_a_week / rate));
  steps = known.would.toSorted((one, other) => one.false_alarms_a_week - other.false_alarms_a_week);
  slider.max = steps.length - 1;
  slider.value = steps.reduce((best, step, place) => (distance(step) < distance(steps[best]) ? place : best), 0);
  $(".controls", form).hidden = steps.length === 0;
  if (steps.length) describe();
}

async function save(rate) {
  await call(path, { method: "PUT", json: { false_alarms_a_week: rate } });
  await load();
  return "Saved.";
}

export function showSensitivity(name, ready) {
  path = `${regionPath(name)}/sensitivity`;
  $(".controls", form).hidden = true;
  [$(".unready", form).textContent, tooEarly] = [ready ? "" : "It can be set once the place has been learnt.", false];
  if (ready) attempt(form, load);
}

// For a region whose rate of pictures was not yet known.
export const retrySensitivity = () => tooEarly && attempt(form, load);

slider.oninput = () => {
  clearMessages(form);
  describe();
};
onSubmit(form, () => save(steps[slider.valueAsNumber].false_alarms_a_week));
$(".reset", form).onclick = () => attemptOnce(form, () => save(null));
