// Drawing a region's mask on its reference, in rectangles, by pointer or by keyboard.

import { call, regionPath } from "./api.js";
import { $, attempt, element } from "./dom.js";

const dialog = $("#mask");
const view = $("canvas", dialog);
const mask = element("canvas");
const pen = mask.getContext("2d", { willReadFrequently: true });
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
let region, reference, cursor, corner;

async function load(src) {
  const picture = element("img", { src: `${src}?at=${Date.now()}` });
  await picture.decode();
  return picture;
}

const rectangle = () => [...corner, cursor[0] - corner[0], cursor[1] - corner[1]];

function redraw() {
  const context = view.getContext("2d");
  const tint = pen.getImageData(0, 0, mask.width, mask.height);
  for (let at = 0; at < tint.data.length; at += 4) tint.data.set([200, 20, 40, tint.data[at] < 128 ? 150 : 0], at);
  context.putImageData(tint, 0, 0);
  context.globalCompositeOperation = "destination-over";
  context.drawImage(reference, 0, 0);
  context.globalCompositeOperation = "source-over";
  context.strokeStyle = "yellow";
  context.lineWidth = Math.max(1, view.width / 320);
  context.strokeRect(...(corner ? rectangle() : [cursor[0] - 3, cursor[1] - 3, 6, 6]));
}

function fill(colour, area) {
  pen.fillStyle = colour;
  pen.fillRect(...area);
  corner = null;
  redraw();
}

const paint = () => fill($("[name=brush]:checked", dialog).value, rectangle());
const moveTo = (x, y) => { cursor = [Math.max(0, Math.min(x, view.width)), Math.max(0, Math.min(y, view.height))].map(Math.round); };

function follow(event) {
  const bounds = view.getBoundingClientRect();
  moveTo(((event.clientX - bounds.left) * view.width) / bounds.width, ((event.clientY - bounds.top) * view.height) / bounds.height);
}

export function editMask(name) {
  region = name;
  $("h2", dialog).textContent = `Mask of ${name}`;
  if (!dialog.open) dialog.showModal();
  view.hidden = true;
  return attempt(dialog, async () => {
    const [picture, current] = await Promise.all([load(`${regionPath(name)}/pictures/reference`), load(`${regionPath(name)}/mask`)]);
    for (const canvas of [view, mask]) Object.assign(canvas, { width: picture.width, height: picture.height });
    pen.drawImage(current, 0, 0);
    [reference, cursor, corner, view.hidden] = [picture, [0, 0], null, false];
    redraw();
  });
}

view.onpointerdown = (event) => { view.setPointerCapture(event.pointerId); follow(event); corner = cursor; };
view.onpointermove = (event) => { follow(event); redraw(); };
view.onpointerup = () => corner && paint();
view.onkeydown = (event) => {
  const step = view.width / 20;
  if (event.key in ARROWS) moveTo(cursor[0] + step * ARROWS[event.key][0], cursor[1] + step * ARROWS[event.key][1]);
  else if (event.key !== " ") return;
  else if (corner) paint();
  else corner = cursor;
  event.preventDefault();
  redraw();
};
for (const button of dialog.querySelectorAll("[data-fill]")) {
  button.onclick = () => fill(button.dataset.fill, [0, 0, mask.width, mask.height]);
}
$("#reset-mask").onclick = () => attempt(dialog, async () => {
  await call(`${regionPath(region)}/mask`, { method: "DELETE" });
  await editMask(region);
});
$("#save-mask").onclick = () => attempt(dialog, async () => {
  $("#save-mask").textContent = "Saving...";
  try {
    await call(`${regionPath(region)}/mask`, { method: "PUT", body: await new Promise((done) => mask.toBlob(done)) });
    dialog.close();
  } finally {
    $("#save-mask").textContent = "Save mask";
  }
});
