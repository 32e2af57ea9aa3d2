// A region's card: its picture, its state, and how far it has learnt.

import { call, query, regionPath, settingsPath } from "./api.js";
import { $, attempt, fromTemplate, setText } from "./dom.js";
import { counted, labelled, percent, short, span, when } from "./format.js";
import { editMask } from "./mask.js";

const JUDGING = ["quiet", "rising", "alarming", "moved", "partial"];

export const cameraLink = (name) => `#${query({ camera: name })}`;
export const takesPictures = (region) => "threshold" in region;
export const hasModel = (region) => region.threshold > 0;

export function makeCard(name) {
  const card = fromTemplate("region");
  const picture = $("img", card);
  $("h3 a", card).textContent = name;
  for (const link of card.querySelectorAll("a")) link.href = cameraLink(name);
  $(".more", card).ariaLabel = `Settings of ${name}`;
  $(".mask", card).ariaLabel = `Mask of ${name}`;
  $(".mask", card).onclick = () => editMask(name);
  $("meter", card).ariaLabel = `Statistic of ${name} against its threshold`;
  $("progress", card).ariaLabel = `How far ${name} has learnt`;
  $(".pause", card).onclick = () =>
    attempt(card, () => call(settingsPath(name), { method: "PATCH", json: { paused: card.dataset.state !== "paused" } }));
  $(".accept-view", card).onclick = () => attempt(card, () => call(`${regionPath(name)}/learning`, { method: "POST", json: {} }));
  picture.onload = () => { picture.hidden = false; };
  picture.onerror = () => { picture.hidden = true; };
  return card;
}

function age(region) {
  if (region.age != null) return region.age < 3 ? "Just now" : `${span(region.age)} ago`;
  const last = region.time ? `Last picture: ${when(region.time)}` : "No picture yet";
  return region.pictured || !hasModel(region) ? last : `${last}. Shown here: the reference.`;
}

function drawPicture(card, region) {
  const picture = $("img", card);
  setText($(".age", card), age(region));
  if (!region.pictured && !hasModel(region)) return;
  const kind = region.pictured ? `latest?index=${region.index}&open=${region.incidents.length}` : "reference";
  const source = `${regionPath(region.name)}/pictures/${kind}`;
  if (picture.complete && picture.getAttribute("src") !== source) picture.src = source;
  picture.alt = `${region.pictured ? "Latest picture" : "Reference"} of ${region.name}`;
}

function progress(region) {
  const { share, pictures } = region.learning;
  const done = share >= 1 ? "making the model" : `${Math.floor(100 * share)}%, ${counted(pictures, "picture")}`;
  if (!hasModel(region)) return `Learning the place: ${done}. It raises no alarm until it has finished.`;
  if (region.provisional) return `Still learning: ${done}. Until then it reports plain changes only.`;
  return `Learning again: ${done}. The old model stays in use until then.`;
}

function overload({ rate }) {
  if (!rate?.overloaded) return "";
  return `Overloaded: it judges ${short(rate.achieved)} of ${short(rate.asked)} pictures a second. Lower the rates, or add workers.`;
}

export function drawCard(card, region, patrolled) {
  const { state, learning } = region;
  const judging = JUDGING.includes(state);
  const open = region.incidents.map((each) => (each.label ? `${each.id} (${labelled(each)})` : each.id));
  card.dataset.state = state;
  setText($(".state", card), state);
  drawPicture(card, region);
  $(".learning", card).hidden = !learning;
  if (learning) {
    $("progress", card).value = learning.share;
    setText($(".learning p", card), progress(region));
  }
  $("meter", card).hidden = !judging;
  $("meter", card).value = judging ? region.statistic / (region.threshold || 1) : 0;
  setText($(".figures", card), [
    judging ? `Statistic ${short(Math.round(100 * region.statistic) / 100)}, threshold ${short(region.threshold)}.` : "",
    state === "paused" ? "It is not watched until you resume it." : "",
    state === "waiting" ? "Nothing is known until a picture comes." : "",
    patrolled ? `Next look ${percent(region.probability)}.` : "",
  ].join(" ").trim());
  setText($(".extent", card), [
    open.length ? `Open incident${open.length > 1 ? "s" : ""}: ${open.join(", ")}.` : "",
    judging && region.coverage != null ? `Judged ${percent(region.coverage)} of the watched area.` : "",
    region.watched != null && region.watched < 1 ? `The mask leaves ${percent(region.watched)} of the picture.` : "",
  ].join(" ").trim());
  setText($(".reason", card), [region.reason, region.doubt, overload(region), learning?.problem && `The last try to learn failed. ${learning.problem}`].filter(Boolean).join(" "));
  $(".accept-view", card).hidden = !region.moved || Boolean(learning);
  $(".mask", card).hidden = !hasModel(region);
  $(".pause", card).hidden = !region.has_camera;
  setText($(".pause", card), state === "paused" ? "Resume" : "Pause");
  $(".pause", card).ariaLabel = `${$(".pause", card).textContent} ${region.name}`;
}
