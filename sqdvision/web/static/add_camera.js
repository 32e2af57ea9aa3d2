// The dialog that tries a camera's address, and adds it.

import { call } from "./api.js";
import { $, $$, attemptOnce, clearMessages, element, onSubmit } from "./dom.js";
import { learningLength } from "./format.js";

const TRYING = "Asking the camera for a picture…";
const dialog = $("#add-camera");
const form = $("form", dialog);
const fields = form.elements;
let answered = null; // the connection that last gave a picture
let opening = 0; // so that a reply to a closed dialog is dropped

function connection() {
  const typed = fields.address.value.trim();
  const [, scheme, rest] = typed.match(/^([a-z][a-z0-9+.-]*:\/\/)(.*)$/i) ?? [];
  if (!scheme) throw new Error("Begin the address with rtsp://, rtsps://, http://, https:// or onvif://.");
  const [user, password] = [fields.user.value, fields.password.value].map(encodeURIComponent);
  if ((user || password) && /^[^/]*@/.test(rest)) throw new Error("The address has a user already. Give the login in one place only.");
  const login = user || password ? `${user}:${password}@` : "";
  return { address: scheme + login + rest, transport: fields.transport.value || null, verify: fields.verify.checked };
}

// Returns whether the dialog is still that in which it was asked for.
async function takePicture() {
  const [json, mine] = [connection(), opening];
  $("#trial").hidden = true;
  let picture;
  try {
    picture = await createImageBitmap(await call("api/v1/cameras/test", { method: "POST", json }));
  } catch (error) {
    if (mine !== opening) return false;
    $("#add-anyway").hidden = error.status !== 409;
    throw error;
  }
  if (mine !== opening) return false;
  // The page's security policy admits no blob: address, so the picture is drawn.
  const canvas = element("canvas", { width: picture.width, height: picture.height, role: "img", ariaLabel: "Test picture" });
  canvas.getContext("2d").drawImage(picture, 0, 0);
  $("#trial").replaceChildren(canvas);
  [$("#trial").hidden, $("#add-anyway").hidden, answered] = [false, true, JSON.stringify(json)];
  $(".actions", form).scrollIntoView({ block: "nearest" });
  return true;
}

async function add() {
  const keys = { name: fields.title.value.trim() || null, rate: fields.rate.valueAsNumber || null, learn: learningLength(fields.learn.value) };
  await call("api/v1/cameras", { method: "POST", json: { ...connection(), ...keys } });
  dialog.close();
}

onSubmit(form, async () => {
  if (answered === JSON.stringify(connection()) || (await takePicture())) await add();
}, TRYING);
$("#try-camera").onclick = () =>
  fields.address.reportValidity() && attemptOnce(form, async () => (await takePicture()) && "The camera answers.", TRYING);
$("#add-anyway").onclick = () => form.reportValidity() && attemptOnce(form, add);
for (const name of ["address", "user", "password", "transport", "verify"]) {
  fields[name].oninput = () => {
    $("#trial").hidden = $("#add-anyway").hidden = true;
    clearMessages(form);
  };
}
// No password stays in the page.
dialog.onclose = () => {
  form.reset();
  clearMessages(form);
  $("#trial").replaceChildren();
  $("#trial").hidden = $("#add-anyway").hidden = true;
  [answered, opening] = [null, opening + 1];
};
for (const button of $$(".add-camera")) button.onclick = () => dialog.showModal();
