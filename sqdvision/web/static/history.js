// The history: timelines, and incidents that can be filtered and reviewed together.

import { call, newestOnly, paced, query } from "./api.js";
import { takesPictures } from "./card.js";
import { $, $$, attempt, attemptOnce, clearMessages, keepChildren, setText } from "./dom.js";
import { REVIEWS, counted } from "./format.js";
import { drawTiles } from "./tiles.js";
import { loadTimeline, makeTimeline } from "./timeline.js";

const [PAGE, TIMELINES] = [30, 6];
const [view, form, panel, list] = [$("#history-view"), $("#filters"), $("#found-panel"), $("#found")];
const fields = form.elements;
const fetchIncidents = newestOnly();
let [cursors, names, next, mostTimelines, reviewed] = [[], [], null, TIMELINES, ""];

const hoursAgo = (hours) => new Date(Date.now() - hours * 3600e3).toISOString();
const selected = () => [...list.children].filter((tile) => $("input", tile).checked).map((tile) => tile.key);

function period() {
  if (fields.period.value !== "between") return { since: fields.period.value && hoursAgo(fields.period.value) };
  const [since, until] = [fields.since, fields.until].map((field) => field.value && new Date(field.value).toISOString());
  return { since, until };
}

function drawSelection() {
  const count = selected().length;
  setText($("#selected"), count ? `${count} selected` : reviewed);
  Object.assign($("#select-all"), { checked: count > 0 && count === list.children.length, indeterminate: count > 0 && count < list.children.length });
  for (const button of $$("#batch button")) button.hidden = count === 0;
}

function select(wanted) {
  for (const tile of list.children) $("input", tile).checked = wanted(tile.key);
  drawSelection();
}

async function loadIncidents() {
  const keys = { region: fields.region.value, review: fields.review.value, label: fields.label.value, zone: fields.zone.value, ...period(), before: cursors.at(-1), limit: PAGE };
  const page = await fetchIncidents(`api/v1/incidents?${query(keys)}`);
  if (!page) return;
  next = page.next;
  drawTiles(list, page.incidents);
  $("#batch").hidden = page.incidents.length === 0;
  $("#none-found").hidden = page.incidents.length > 0;
  $("#older").hidden = next === null;
  $("#newer").hidden = cursors.length === 0;
  drawSelection();
}

async function loadTimelines() {
  const wanted = names.filter((name) => [name, ""].includes(fields.region.value));
  const timelines = keepChildren($("#timelines"), wanted.slice(0, mostTimelines), makeTimeline);
  $("#timelines-panel").hidden = wanted.length === 0;
  $("#more-timelines").hidden = wanted.length <= mostTimelines;
  $("#more-timelines").textContent = `Show more of the ${wanted.length} timelines`;
  // One at a time, so that the thumbnails get their share of the browser's connections.
  for (const timeline of timelines) if (timeline.isConnected && !view.hidden) await loadTimeline(timeline, period());
}

// The list holds still while some are selected, or a new incident could push one of them off the page.
const followIncidents = paced(async () => view.hidden || selected().length > 0 || loadIncidents(), 1000);
const followTimelines = paced(async () => view.hidden || loadTimelines(), 10000);

function applyFilters() {
  [cursors, reviewed] = [[], ""];
  select(() => false);
  for (const label of $$(".between", form)) label.hidden = fields.period.value !== "between";
  attempt(panel, loadIncidents);
  loadTimelines();
}

// A camera that was removed can still be chosen, by the address.
function offerRegions(site, chosen) {
  names = site.regions.filter(takesPictures).map((region) => region.name);
  keepChildren(fields.region, [...new Set(["", ...names, chosen])], (name) => new Option(name || "All cameras", name));
}

function offerZones(site, chosen) {
  const zones = site.regions.filter((region) => [region.name, ""].includes(fields.region.value)).flatMap((region) => region.zones);
  keepChildren(fields.zone, [...new Set(["", ...zones, chosen])], (name) => new Option(name || "Anywhere", name));
}

export function enter(site, keys) {
  offerZones(site, keys.get("zone") ?? "");
  offerRegions(site, keys.get("region") ?? "");
  for (const field of fields) field.value = keys.get(field.name) ?? "";
  if (fields.period.selectedIndex < 0) fields.period.value = "";
  clearMessages(view);
  applyFilters();
}

export function draw(site, changed) {
  offerRegions(site, fields.region.value);
  offerZones(site, fields.zone.value);
  if (!changed) return;
  followIncidents();
  followTimelines();
}

function turnPage(change) {
  change();
  select(() => false);
  attempt(panel, loadIncidents).then(() => $("#select-all").focus());
}

async function reviewSelected(review) {
  const { incidents, failed } = await call("api/v1/incidents", { method: "PATCH", json: { ids: selected(), review } });
  reviewed = `${counted(incidents.length, "incident")} ${REVIEWS[review]}.`;
  select((id) => failed.some((each) => each.id === id));
  $("#select-all").focus({ preventScroll: true });
  loadTimelines();
  await loadIncidents();
  if (failed.length) throw new Error(`${counted(failed.length, "incident")} could not be changed. Incident ${failed[0].id}: ${failed[0].detail}`);
}

form.onsubmit = (event) => event.preventDefault();
form.onchange = () => {
  history.replaceState(null, "", `#${query({ view: "history", ...Object.fromEntries(new FormData(form)) })}`);
  applyFilters();
};
list.onchange = drawSelection;
$("#select-all").onchange = ({ target: { checked } }) => select(() => checked);
for (const button of $$("#batch button")) button.onclick = () => attemptOnce(panel, () => reviewSelected(button.dataset.review));
$("#older").onclick = () => turnPage(() => next !== cursors.at(-1) && cursors.push(next));
$("#newer").onclick = () => turnPage(() => cursors.pop());
$("#more-timelines").onclick = () => {
  mostTimelines += 2 * TIMELINES;
  loadTimelines();
};
