// Signing in, keeping the page live, and choosing the view that the address names.

import "./add_camera.js";
import { call } from "./api.js";
import * as camera from "./camera.js";
import * as cameras from "./cameras.js";
import { $, $$, attempt, element, keepChildren, setText } from "./dom.js";
import * as history from "./history.js";
import { followIncident, openIncident } from "./incident.js";
import * as outputs from "./outputs.js";
import * as settings from "./settings.js";

// Each view has `draw(site, changed)` for every event while it is shown, and may have `enter(site, keys)`.
const VIEWS = new Map(Object.entries({ cameras, camera, history, outputs, settings }));
const LOST_AFTER = 6000; // The server speaks at least every two seconds.
const SPENT = "That link has been used already, or is over an hour old. Give the token, or restart the server for a new link.";
let stream, timer, version, heard, site, view;

const addressKeys = () => new URLSearchParams(location.hash.slice(1));

function route(moveFocus) {
  const keys = addressKeys();
  const asked = keys.has("camera") ? "camera" : keys.get("view");
  const name = VIEWS.has(asked) ? asked : "cameras";
  view = VIEWS.get(name);
  for (const each of VIEWS.keys()) $(`#${each}-view`).hidden = each !== name;
  for (const link of $$("nav a")) link.ariaCurrent = link.dataset.view === (name === "camera" ? "cameras" : name) ? "page" : null;
  for (const dialog of $$("dialog[open]")) if (dialog.id !== "incident" || !keys.has("incident")) dialog.close();
  view.enter?.(site, keys);
  view.draw(site, true);
  if (moveFocus) {
    scrollTo(0, 0);
    $$(`#${name}-view h2`).find((heading) => heading.offsetParent)?.focus({ preventScroll: true });
  }
  if (keys.has("incident")) openIncident(keys.get("incident"));
}

function setLink(text, lost) {
  setText($("#link"), text);
  document.body.classList.toggle("lost", lost);
}

function showSignIn(wanted) {
  $("#sign-in").hidden = !wanted;
  $("main").hidden = $("nav").hidden = $("#sign-out").hidden = wanted;
  if (!wanted) return;
  view = null;
  for (const dialog of $$("dialog[open]")) dialog.close();
  $("#token").focus();
}

function hangUp() {
  stream?.close();
  clearTimeout(timer);
}

function lose() {
  hangUp();
  setLink(`Lost the server${heard ? ` at ${heard.toLocaleTimeString()}` : ""}. What is shown may be out of date.`, true);
  document.title = "(lost) sqdvision";
  timer = setTimeout(connect, 1500);
}

// Most often every region lacks the same weights, so each limitation is said once.
function drawLimitations() {
  const texts = new Set(site.regions.map((region) => region.limitation).filter(Boolean));
  keepChildren($("#limitations"), [...texts], (text) => element("p", { textContent: text }));
}

function take(news) {
  const changed = news.version !== version;
  [site, version, heard] = [news, news.version, new Date()];
  clearTimeout(timer);
  timer = setTimeout(lose, LOST_AFTER);
  setLink("Live", false);
  const alarming = site.regions.filter((region) => region.state === "alarming").length;
  document.title = alarming ? `(${alarming} alarming) sqdvision` : "sqdvision";
  $("#undelivered").hidden = !site.outputs.some((each) => each.state === "failing" || each.set_aside);
  drawLimitations();
  if (view) view.draw(site, changed);
  else route(false);
  if (changed) followIncident(site);
}

async function connect() {
  hangUp();
  version = null;
  let first;
  try {
    first = await call("api/v1/regions", { signal: AbortSignal.timeout(5000) });
  } catch (error) {
    if (error.status !== 401) return lose();
    if (site) return location.reload(); // It was signed out in another tab. Nothing that it showed may stay.
    setLink("", false);
    return showSignIn(true);
  }
  hangUp();
  showSignIn(false);
  take(first);
  stream = new EventSource("api/v1/events");
  stream.addEventListener("site", (event) => take(JSON.parse(event.data)));
  stream.onerror = lose;
}

// Whatever comes of it, a cookie from before may still be good.
const signIn = (token, refusal) => attempt($("#sign-in"), async () => {
  if (!/^[ -~]+$/.test(token.trim())) throw new Error(refusal);
  await call("api/v1/session", { method: "POST", headers: { authorization: `Bearer ${token.trim()}` } }).catch((error) => {
    throw error.status ? new Error(refusal) : error;
  });
  $("#token").value = "";
}).then(connect);

// A fragment never reaches a server or its logs. The code is taken out of it, and the rest stays.
function useLink() {
  const keys = addressKeys();
  const code = keys.get("token");
  if (code === null) return false;
  keys.delete("token");
  window.history.replaceState(null, "", `#${keys}`);
  view = null;
  signIn(code, SPENT);
  return true;
}

$("#sign-in").onsubmit = (event) => {
  event.preventDefault();
  signIn($("#token").value, "That is not the operator's token.");
};
$("#sign-out").onclick = () => call("api/v1/session", { method: "DELETE" }).then(() => location.reload(), lose);
for (const button of $$(".close")) button.onclick = () => button.closest("dialog").close();
addEventListener("hashchange", () => useLink() || (view && route(true)));
if (!useLink()) connect();
