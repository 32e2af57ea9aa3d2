// One camera's view: its picture and timeline, and all that can be set for it.

import { showRules } from "./alerts.js";
import { call, newestOnly, paced, query, regionPath, settingsPath } from "./api.js";
import { cameraLink, drawCard, hasModel, makeCard, takesPictures } from "./card.js";
import { $, attempt, clearMessages, confirmRemoval, keepChildren, onSubmit, setText } from "./dom.js";
import { learningLength } from "./format.js";
import { drawLights } from "./lights.js";
import { showSchedule } from "./schedule.js";
import { retrySensitivity, showSensitivity } from "./sensitivity.js";
import { loadTimeline, makeTimeline } from "./timeline.js";
import { showReference } from "./zones.js";

const [view, naming, learning] = [$("#camera-view"), $("#naming"), $("#learning")];
const fetchSettings = newestOnly();
let name, settings, modelState;

function refreshTimeline() {
  const [timeline] = keepChildren($("#camera-timeline"), [name], makeTimeline);
  return loadTimeline(timeline);
}
const followPast = paced(async () => view.hidden || Promise.all([refreshTimeline(), retrySensitivity()]), 10000);

function describe(described) {
  settings = described;
  const { source, camera, added } = settings;
  $("#source").textContent = source ?? (camera ? `The pan-tilt head ${camera} sees it.` : "Vehicles post its pictures.");
  $("#overrides").textContent = added
    ? "It is in no pipeline file, and is kept in the state directory."
    : "What you set on this page wins over the pipeline file.";
}

async function loadSettings(site) {
  const found = (await fetchSettings("api/v1/settings"))?.regions.find((each) => each.name === name);
  if (!found) return;
  describe(found);
  showSchedule(found);
  showRules(found, site);
}

export function enter(site, keys) {
  [name, settings, modelState] = [keys.get("camera") ?? "", null, null];
  $("h2", view).textContent = naming.elements.title.value = name;
  $("#camera-history").href = `#${query({ view: "history", region: name })}`;
  learning.reset();
  clearMessages(view);
  showSchedule(null);
  showRules(null, site);
  attempt(naming, () => loadSettings(site));
}

export function draw(site, changed) {
  const region = site.regions.filter(takesPictures).find((each) => each.name === name);
  $("#camera").hidden = !region;
  $("#no-camera").hidden = Boolean(region);
  if (!region) return;
  drawCard(keepChildren($("#camera-card"), [name], makeCard)[0], region, site.patrolled);
  drawLights(region.lights);
  const again = hasModel(region) && !region.provisional && Boolean(region.learning);
  $("#keep-model").hidden = !again;
  setText($(".row button", learning), region.learning ? "Start over" : "Learn again");
  setText($(".hint", learning), hasModel(region)
    ? "Learn again after the camera has moved or the place has changed for good. The old model goes on watching meanwhile, and the mask is kept unless the view is a wholly new one."
    : "It is learning the place for the first time. Start over if something was in view that does not belong there.");
  // A new model has another threshold and another past.
  const now = `${hasModel(region)} ${again}`;
  if (modelState !== now) {
    modelState = now;
    showSensitivity(name, hasModel(region));
    attempt($("#rules"), () => showReference(name, hasModel(region)));
    refreshTimeline();
  } else if (changed) followPast();
}

onSubmit(naming, async () => {
  const renamed = await call(settingsPath(name), { method: "PATCH", json: { name: naming.elements.title.value.trim() } });
  location.replace(cameraLink(renamed.name));
});
onSubmit(learning, () =>
  call(`${regionPath(name)}/learning`, { method: "POST", json: { learn: learningLength(learning.elements.learn.value) } }));
$("#keep-model").onclick = () => attempt(learning, async () => {
  await call(`${regionPath(name)}/learning`, { method: "DELETE" });
  $(".row button", learning).focus();
});
$("#remove-camera").onclick = () => attempt(naming, async () => {
  const after = settings?.added ? "Its address and what it has learnt are deleted." : "You can bring it back under Settings.";
  if (!(await confirmRemoval(name, `It will no longer be watched. Its incidents stay in the history. ${after}`))) return;
  await call(settingsPath(name), { method: "DELETE" });
  location.replace("#view=cameras");
});
