// Adding and testing outputs, each one's health, and the messages that it has set aside.

import { call } from "./api.js";
import { $, attempt, attemptOnce, confirmRemoval, element, fromTemplate, keepChildren, onSubmit, setText } from "./dom.js";
import { when } from "./format.js";

const LISTED = 5;
const form = $("#add-output");
let justAdded = null;

function makeCard(name) {
  const card = fromTemplate("output");
  const path = `api/v1/outputs/${encodeURIComponent(name)}`;
  card.path = `${path}/refused`;
  $(".resend-all", card).onclick = () => attempt(card, () => call(`${card.path}/resend`, { method: "POST" }));
  $(".test", card).ariaLabel = `Send a test to ${name}`;
  $(".test", card).onclick = () => attemptOnce(card, () => call(`${path}/test`, { method: "POST" }).then(() => "The test was sent."), "Sending…");
  $(".remove", card).ariaLabel = `Remove ${name}`;
  $(".remove", card).onclick = () => attempt(card, async () => {
    if (!(await confirmRemoval(name, "Messages that still wait for it are deleted."))) return;
    await call(path, { method: "DELETE" });
    $("#outputs-view h2").focus();
  });
  return card;
}

function row(card, { id, message, reason }) {
  const { type, incident, region } = message;
  const what = incident ? type.replace("incident_", `Incident ${incident.id} `) : type.replace("region_", "Region ").replace("_", " ");
  const time = message.time ?? incident?.ended ?? incident?.opened;
  const button = (textContent, path, method) =>
    element("button", { textContent, ariaLabel: `${textContent}: ${what}`, onclick: () => attempt(card, () => call(path, { method })) });
  return element("li", {},
    element("p", { textContent: `${what}${region ? ` at ${region}` : ""}${time ? `, ${when(time)}` : ""}` }),
    element("p", { textContent: reason, className: "hint" }),
    button("Send again", `${card.path}/${id}/resend`, "POST"), " ", button("Discard", `${card.path}/${id}`, "DELETE"));
}

async function list(card, output) {
  // The list is rebuilt only when it may have changed, so that the keyboard's focus stays where it is.
  const stamp = output.set_aside && `${output.set_aside} ${output.failures}`;
  if (card.stamp === stamp) return;
  card.stamp = stamp;
  const { messages } = stamp ? await call(`${card.path}?limit=${LISTED}`) : { messages: [] };
  const listed = JSON.stringify(messages);
  if (card.stamp !== stamp || card.listed === listed) return;
  card.listed = listed;
  $("ul", card).replaceChildren(...messages.map((each) => row(card, each)));
}

function drawOutput(card, output) {
  const bare = output.without_picture ? ` (${output.without_picture} without the picture)` : "";
  const held = output.held_back ? ` Held back by its limit: ${output.held_back}.` : "";
  card.dataset.state = output.state === "failing" ? "alarming" : output.set_aside ? "rising" : "quiet";
  setText($("h3", card), output.id);
  setText($(".health", card), output.state);
  setText($(".shown", card), [output.shown, output.digest ? `(a digest each day at ${output.digest})` : "", output.added ? "" : "(from the pipeline file)"].join(" ").trim());
  setText($(".figures", card), `Delivered since the start: ${output.delivered}${bare}. Waiting: ${output.waiting}. Set aside: ${output.set_aside}.${held}`);
  setText($(".reason", card), output.reason ?? "");
  $(".remove", card).hidden = !output.added;
  $(".resend-all", card).hidden = output.set_aside < 2;
  setText($(".resend-all", card), `Send all ${output.set_aside} again`);
  list(card, output).catch(() => { card.stamp = null; });
  if (output.name !== justAdded) return;
  justAdded = null;
  $(".test", card).focus();
}

export function draw({ outputs }) {
  keepChildren($("#outputs"), outputs.map((each) => each.name), makeCard).forEach((card, place) => drawOutput(card, outputs[place]));
  $("#outputs-empty").hidden = outputs.length > 0;
}

onSubmit(form, async () => {
  const json = { url: form.elements.url.value.trim(), per_hour: form.elements.limit.valueAsNumber || null };
  Object.assign(json, { id: form.elements.title.value.trim() || null, digest: form.elements.digest.value || null });
  justAdded = (await call("api/v1/outputs", { method: "POST", json })).name;
  form.reset();
});
