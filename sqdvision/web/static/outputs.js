// Each output's health, and the messages that it has set aside.

import { $, attempt, call, element } from "./api.js";

const LISTED = 5;
const cards = new Map();

function cardOf(name) {
  if (!cards.has(name)) {
    const card = $("#output").content.firstElementChild.cloneNode(true);
    card.path = `api/v1/outputs/${encodeURIComponent(name)}/refused`;
    $("h3", card).textContent = name;
    $(".resend-all", card).onclick = () => attempt(card, () => call(`${card.path}/resend`, { method: "POST" }));
    $("#outputs").append(card);
    cards.set(name, card);
  }
  return cards.get(name);
}

function row(card, { id, message, reason }) {
  const what = message.incident ? message.type.replace("incident_", `Incident ${message.incident.id} `) : message.type.replace("region_", "Region ");
  const when = new Date(message.time ?? message.incident.ended ?? message.incident.opened).toLocaleString();
  const button = (textContent, path, method) =>
    element("button", { textContent, ariaLabel: `${textContent}: ${what}`, onclick: () => attempt(card, () => call(path, { method })) });
  return element("li", {},
    element("p", { textContent: `${what} at ${message.region}, ${when}` }),
    element("p", { textContent: reason, className: "figures" }),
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

export function drawOutputs(outputs) {
  for (const [name, card] of cards) if (!outputs.some((each) => each.name === name)) cards.delete(name) && card.remove();
  for (const output of outputs) {
    const card = cardOf(output.name);
    const bare = output.without_picture ? ` (${output.without_picture} without the picture)` : "";
    card.dataset.state = output.state === "failing" ? "alarming" : output.set_aside ? "rising" : "quiet";
    $(".health", card).textContent = output.state;
    $(".figures", card).textContent = `Delivered since the start: ${output.delivered}${bare}. Waiting: ${output.waiting}. Set aside: ${output.set_aside}.`;
    $(".reason", card).textContent = output.reason ?? "";
    $(".resend-all", card).hidden = output.set_aside < 2;
    $(".resend-all", card).textContent = `Send all ${output.set_aside} again`;
    list(card, output).catch(() => { card.stamp = null; });
  }
  $("#outputs-panel").hidden = outputs.length === 0;
  $("#undelivered").hidden = !outputs.some((each) => each.state === "failing" || each.set_aside);
}
