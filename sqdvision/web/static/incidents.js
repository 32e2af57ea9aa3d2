// The list of incidents, and one incident's dialog.

import { $, attempt, call, element } from "./api.js";

const CAPTIONS = { before: "Just before", picture: "First alarm", heat: "Where it differs", clearest: "At its clearest", latest: "Last seen", reference: "Reference" };
const ENDINGS = { gone: "gone", settled: "settled into the scene", merged: "merged into an older incident", accepted: "ended", dismissed: "ended", restarted: "ended by a restart" };
const REVIEWS = { new: "new", acknowledged: "acknowledged", false: "marked false", accepted: "accepted as normal" };
const dialog = $("#incident");
const cursors = [];
const rows = new Map();
let next = null;
let shown = null;

const when = (time) => new Date(time).toLocaleString();
const subject = (incident) => `${incident.id} at ${incident.region}${incident.kind === "many" ? " (much has changed)" : ""}`;
const course = (incident) => `${incident.ended ? ENDINGS[incident.ending] ?? "ended" : "going on"}, ${REVIEWS[incident.review]}`;

export async function refreshIncidents() {
  const page = await call(`api/v1/incidents?limit=8${cursors.length ? `&before=${cursors.at(-1)}` : ""}`);
  next = page.next;
  // Rows are kept and not rebuilt, so that the keyboard's focus stays where it is.
  for (const [id, row] of rows) if (!page.incidents.some((each) => each.id === id)) rows.delete(id) && row.remove();
  page.incidents.forEach((incident, place) => {
    if (!rows.has(incident.id)) {
      rows.set(incident.id, element("li", {}, element("button")));
      $("#incidents").insertBefore(rows.get(incident.id), $("#incidents").children[place] ?? null);
    }
    const button = $("button", rows.get(incident.id));
    button.textContent = `${subject(incident)}, ${when(incident.opened)}: ${course(incident)}`;
    button.dataset.state = incident.review !== "new" ? "" : incident.ended ? "rising" : "alarming";
    button.onclick = () => open(incident);
    if (dialog.open && shown.id === incident.id) describe(incident);
  });
  $("#no-incidents").hidden = page.incidents.length > 0;
  $("#older").hidden = next === null;
  $("#newer").hidden = cursors.length === 0;
}

function figure(incident, kind, caption) {
  // An open incident's pictures change, and a browser would reuse one whose address is the same.
  const picture = element("img", { src: `api/v1/incidents/${incident.id}/pictures/${kind}?at=${incident.ended ? "end" : Date.now()}`, alt: caption });
  return element("figure", {}, picture, element("figcaption", { textContent: caption }));
}

function effect({ review, dismissible }) {
  if (review === "accepted") return "";
  if (!dismissible) return "For this incident, marking it false is only a label: the same sight can alarm again. Its sight was not kept, or does not apply to the region's present model.";
  return review === "false"
    ? "This sight no longer raises an alarm. Other things in its place still do."
    : "Marking it false stops this sight from alarming again. Other things in its place will still alarm.";
}

function describe(incident) {
  shown = incident;
  $(".facts", dialog).textContent = `Began ${when(incident.opened)}. Alarms: ${incident.alarms}. It is ${course(incident)}.`;
  $(".effect", dialog).textContent = effect(incident);
  const undo = { accepted: "undo", false: "undo-false" }[incident.review];
  for (const button of dialog.querySelectorAll("[data-review]")) {
    const { review } = button.dataset;
    button.hidden = button.id ? button.id !== undo : review !== "" && (undo !== undefined || (review === "accepted" && incident.ended !== null));
  }
}

function open(incident) {
  const before = incident.pictures.filter((kind) => kind.startsWith("before-")).reverse();
  const kinds = Object.entries(CAPTIONS).filter(([kind]) => incident.pictures.includes(kind));
  $("h2", dialog).textContent = `Incident ${subject(incident)}`;
  $(".pictures", dialog).replaceChildren(...kinds.map(([kind, caption]) => figure(incident, kind, caption)));
  $(".lead-up", dialog).replaceChildren(...before.map((kind) => figure(incident, kind, `${kind.slice(7)} before`)));
  $("#note").value = incident.note;
  $(".error", dialog).textContent = "";
  describe(incident);
  dialog.showModal();
}

for (const button of dialog.querySelectorAll("[data-review]")) {
  button.onclick = () => attempt(dialog, async () => {
    const json = { review: button.dataset.review || null, note: $("#note").value };
    describe(await call(`api/v1/incidents/${shown.id}`, { method: "PATCH", json }));
    if (button.hidden) $(".close", dialog).focus();
    await refreshIncidents();
  });
}
$("#older").onclick = () => { cursors.push(next); refreshIncidents(); };
$("#newer").onclick = () => { cursors.pop(); refreshIncidents(); };
