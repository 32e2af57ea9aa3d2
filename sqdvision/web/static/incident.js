// One incident's dialog: its pictures and clip, and its review.

import { call, newestOnly, paced } from "./api.js";
import { $, $$, attempt, clearMessages, element, setText } from "./dom.js";
import { REVIEWS, capitalised, counted, course, percent, span, when } from "./format.js";

const SIDES = {
  before: { before: "Just before", reference: "Reference" },
  after: { picture: "First alarm", clearest: "At its clearest", latest: "Last seen", heat: "Heat map" },
};
const dialog = $("#incident");
const [slider, video] = [$("#compare input"), $("video", dialog)];
const fetchIncident = newestOnly();
let shown = null;
let regions = [];

const path = () => `api/v1/incidents/${shown.id}`;
// An open incident's pictures change, and a browser would reuse one whose address is the same.
const pictureOf = (kind) => `${path()}/pictures/${kind}?at=${shown.ended ? "end" : Date.now()}`;

// The address names the open incident, so that it can be passed on.
function setAddress(id) {
  const keys = new URLSearchParams(location.hash.slice(1));
  if (id === null) keys.delete("incident");
  else keys.set("incident", id);
  history.replaceState(null, "", `#${keys}`);
}

function effect({ review, dismissible }) {
  if (review === "accepted") return "";
  if (!dismissible) return "For this incident, marking it false is only recorded: the same sight can alarm again. Its sight was not kept, or does not apply to the region's present model.";
  return review === "false"
    ? "This sight no longer raises an alarm. Other things in its place still do."
    : "Marking it false stops this sight from alarming again. Other things in its place will still alarm.";
}

function facts(incident) {
  const lasted = incident.ended ? `, and lasted ${span(Math.max(0, Date.parse(incident.ended) - Date.parse(incident.opened)) / 1000)}` : "";
  return [
    `Began ${when(incident.opened)}${lasted}. ${counted(incident.alarms, "alarm")}; ${course(incident)}; ${REVIEWS[incident.review]}.`,
    incident.why ?? "",
    incident.zones.length ? `It has been in: ${incident.zones.join(", ")}.` : "",
    incident.corrected ? "An operator gave its label." : "",
    incident.label && !incident.corrected ? `Recognised as “${incident.name}”, with ${percent(incident.confidence)} confidence.` : "",
    incident.kind === "removal" ? "Something that was there is gone." : "",
    incident.kind === "many" ? "Too much has changed to tell things apart." : "",
    incident.muted ? "It was not sent: it began in muted hours, or no alert describes it." : "",
  ].join(" ").trim();
}

function describe(incident) {
  shown = incident;
  const { id, region, label } = incident;
  setText($("h2", dialog), label ? `${capitalised(label)} at ${region}, incident ${id}` : `Incident ${id} at ${region}`);
  setText($(".facts", dialog), facts(incident));
  $(".effect", dialog).textContent = effect(incident);
  $("#label").value = label ?? "other";
  const undo = { accepted: "undo", false: "undo-false" }[incident.review];
  for (const button of $$("[data-review]", dialog)) {
    const { review } = button.dataset;
    button.hidden = button.id ? button.id !== undo : review !== "" && (undo !== undefined || (review === "accepted" && incident.ended !== null));
  }
  $(".actions button", dialog).classList.toggle("main", incident.review === "new");
  $("#clip").hidden = !incident.clip;
  $("#no-clip").textContent = incident.clip ? "" : incident.ended ? "It has no clip." : "It has no clip yet.";
  if (incident.clip && !video.hasAttribute("src")) [video.src, $("#clip a").href] = [`${path()}/clip`, `${path()}/clip?download=1`];
}

function showSide(side, query = "") {
  const [option] = $(`#${side}-kind`).selectedOptions;
  Object.assign($(`#${side}`), { hidden: !option }, option && { src: pictureOf(option.value) + query, alt: option.text });
}

// A robot or a drone never stands on quite the same spot, so the server warps the earlier picture onto the later one.
function showSides() {
  const after = $("#after-kind").value;
  showSide("after");
  showSide("before", `&onto=${after === "heat" ? "picture" : after}`);
}

function slide() {
  $("#compare").style.setProperty("--split", `${slider.value}%`);
  slider.ariaValueText = `${slider.value}% before`;
}

// The divider starts just left of the box, so that the thing is in view.
function splitAtBox() {
  const width = regions.find((region) => region.name === shown.region)?.size?.[0] ?? Infinity;
  slider.value = Math.max(0, Math.min(50, Math.floor((100 * shown.box[0]) / width) - 8));
  slide();
}

function drawPictures() {
  const has = (kind) => shown.pictures.includes(kind);
  for (const [side, kinds] of Object.entries(SIDES)) {
    $(`#${side}-kind`).replaceChildren(...Object.keys(kinds).filter(has).map((kind) => new Option(kinds[kind], kind)));
  }
  showSides();
  splitAtBox();
  $("#heat").hidden = !has("heat");
  if (has("heat")) $("#heat img").src = pictureOf("heat");
  const leadUp = shown.pictures.filter((kind) => kind.startsWith("before-")).sort().reverse();
  $("#lead-up").hidden = leadUp.length === 0;
  $(".lead-up", dialog).replaceChildren(...leadUp.map((kind) => {
    const caption = `${kind.slice(7)} before`;
    return element("figure", {}, element("img", { loading: "lazy", src: pictureOf(kind), alt: caption }), element("figcaption", { textContent: caption }));
  }));
}

function clear() {
  shown = null;
  for (const each of $$("img, video", dialog)) each.removeAttribute("src");
  video.load();
  for (const part of $$(".body", dialog)) part.hidden = true;
  $(".facts", dialog).textContent = "";
  clearMessages(dialog);
}

export function openIncident(id) {
  clear();
  $("h2", dialog).textContent = `Incident ${id}`;
  setAddress(id);
  dialog.dataset.incident = id;
  if (!dialog.open) dialog.showModal();
  attempt(dialog, async () => {
    const missing = new Error("There is no such incident. It may have been too old to keep.");
    if (!/^[1-9]\d{0,14}$/.test(id)) throw missing;
    const incident = await fetchIncident(`api/v1/incidents/${id}`).catch((error) => { throw error.status === 404 ? missing : error; });
    if (!incident || !dialog.open) return;
    $("#note").value = incident.note;
    describe(incident);
    drawPictures();
    for (const part of $$(".body", dialog)) part.hidden = false;
  });
}

const refresh = paced(async () => {
  const before = shown;
  const incident = before && (await call(path()));
  if (before && shown === before) describe(incident);
}, 1000);

export function followIncident(site) {
  regions = site.regions;
  refresh();
}

for (const button of $$("[data-review]", dialog)) {
  button.onclick = () => attempt(dialog, async () => {
    const json = { review: button.dataset.review || null, note: $("#note").value };
    const incident = await call(path(), { method: "PATCH", json });
    if (incident.id !== shown?.id) return;
    describe(incident);
    if (button.hidden) $(".actions button:not([hidden])", dialog).focus();
    return json.review ? `Saved as ${REVIEWS[json.review].replace(/^marked | as normal$/, "")}.` : "The note is saved.";
  });
}
$("#label").onchange = () => attempt(dialog, async () => {
  const incident = await call(path(), { method: "PATCH", json: { label: $("#label").value } });
  if (incident.id === shown?.id) describe(incident);
  return "The label is saved.";
});
for (const side of Object.keys(SIDES)) $(`#${side}-kind`).onchange = showSides;
slider.oninput = slide;
// On some phones a range can be dragged by its thumb only, so the whole picture takes the pointer.
$("#compare").onpointerdown = $("#compare").onpointermove = ({ buttons, clientX }) => {
  if (buttons !== 1) return;
  const { left, width } = $("#compare").getBoundingClientRect();
  slider.value = (100 * (clientX - left)) / width;
  slide();
};
dialog.onclose = () => {
  if (dialog.open) return; // It was opened again before this event came.
  clear();
  // This event comes late. By now a link may have put another incident in the address, which is about to open.
  if (new URLSearchParams(location.hash.slice(1)).get("incident") === dialog.dataset.incident) setAddress(null);
};
