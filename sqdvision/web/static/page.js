// Signing in, and keeping the page live.

import { $, attempt, call } from "./api.js";
import { refreshIncidents } from "./incidents.js";
import { drawOutputs } from "./outputs.js";
import { drawSite } from "./site.js";

const LOST_AFTER = 6000; // The server speaks at least every two seconds.
let stream, timer, version, heard;

function setLink(text, lost) {
  if ($("#link").textContent !== text) $("#link").textContent = text;
  document.body.classList.toggle("lost", lost);
}

function showSignIn(wanted) {
  $("#sign-in").hidden = !wanted;
  $("main").hidden = $("#sign-out").hidden = wanted;
  if (wanted) $("#token").focus();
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

function take(site) {
  heard = new Date();
  clearTimeout(timer);
  timer = setTimeout(lose, LOST_AFTER);
  setLink("Live", false);
  drawSite(site);
  drawOutputs(site.outputs);
  if (site.version !== version) refreshIncidents().then(() => { version = site.version; }, () => {});
}

async function connect() {
  hangUp();
  version = null;
  try {
    take(await call("api/v1/regions"));
  } catch (error) {
    if (error.status !== 401) return lose();
    setLink("", false);
    return showSignIn(true);
  }
  showSignIn(false);
  stream = new EventSource("api/v1/events");
  stream.addEventListener("site", (event) => take(JSON.parse(event.data)));
  stream.onerror = lose;
}

const signIn = (token) => attempt($("#sign-in"), async () => {
  await call("api/v1/session", { method: "POST", headers: { authorization: `Bearer ${token.trim()}` } }).catch((error) => {
    throw error.status ? new Error("That is not the operator's token.") : error;
  });
  $("#token").value = "";
}).then(connect);

$("#sign-in").onsubmit = (event) => { event.preventDefault(); signIn($("#token").value); };
$("#sign-out").onclick = () => call("api/v1/session", { method: "DELETE" }).then(() => location.reload(), lose);
for (const button of document.querySelectorAll(".close")) button.onclick = () => button.closest("dialog").close();

// A fragment never reaches a server or its logs.
const given = new URLSearchParams(location.hash.slice(1)).get("token");
history.replaceState(null, "", location.pathname);
if (given) signIn(given);
else connect();
