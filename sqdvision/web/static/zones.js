// Drawing a region's zones on its reference, by pointer or by keyboard. Points are fractions of the picture.

import { regionPath } from "./api.js";
import { $, attempt, element } from "./dom.js";

const form = $("#rules");
const canvas = $("canvas", form);
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const [WIDTH, STEP, SNAP] = [960, 0.05, 0.02];
let [zones, corners, cursor, reference, onChange] = [[], null, [0.5, 0.5], null, () => {}];

export const currentZones = () => zones;

function outline(pen, points, colour) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x * canvas.width, y * canvas.height);
  pen.closePath();
  Object.assign(pen, { fillStyle: `${colour}40`, strokeStyle: colour, lineWidth: 3 });
  pen.fill();
  pen.stroke();
}

function redraw() {
  canvas.hidden = $("#draw-zone").disabled = !reference;
  [$("#new-zone").hidden, $("#draw-zone").hidden] = [!corners, Boolean(corners)];
  canvas.classList.toggle("drawing", Boolean(corners));
  if (!reference) return;
  const pen = canvas.getContext("2d");
  pen.drawImage(reference, 0, 0, canvas.width, canvas.height);
  for (const { name, polygon } of zones) {
    outline(pen, polygon, "#35d0ff");
    const middle = [canvas.width, canvas.height].map((side, axis) => (side * polygon.reduce((sum, point) => sum + point[axis], 0)) / polygon.length);
    Object.assign(pen, { font: "600 32px system-ui", textAlign: "center", fillStyle: "#fff", strokeStyle: "#000", lineWidth: 5 });
    pen.strokeText(name, ...middle);
    pen.fillText(name, ...middle);
  }
  if (!corners) return;
  outline(pen, [...corners, cursor], "#ffe000");
  for (const [x, y] of [...corners, cursor]) pen.strokeRect(x * canvas.width - 5, y * canvas.height - 5, 10, 10);
}

function setZones(list) {
  zones = list;
  $("#zones").replaceChildren(...zones.map(({ name }) => {
    const onclick = () => { setZones(zones.filter((each) => each.name !== name)); onChange(); };
    const button = element("button", { type: "button", className: "plain", textContent: "Delete", ariaLabel: `Delete the zone ${name}`, onclick });
    return element("li", { className: "top" }, element("span", { textContent: name }), button);
  }));
  redraw();
}

// `changed` hears of each zone that is added or deleted.
export function showZones(list, changed) {
  [corners, onChange] = [null, changed];
  setZones(list);
}

export async function showReference(name, hasModel) {
  reference = null;
  $(".unready", form).textContent = hasModel ? "" : "Zones can be drawn once it has learnt the place.";
  redraw();
  if (!hasModel) return;
  const picture = element("img", { src: `${regionPath(name)}/pictures/reference?at=${Date.now()}` });
  await picture.decode();
  Object.assign(canvas, { width: WIDTH, height: Math.round((WIDTH * picture.height) / picture.width) });
  reference = picture;
  redraw();
}

// A corner near the picture's edge snaps to it, since a near thing's foot lies on that edge.
function moveTo(...point) {
  cursor = point.map((each) => (each < SNAP ? 0 : each > 1 - SNAP ? 1 : Number(each.toFixed(3))));
  redraw();
}

function follow({ clientX, clientY }) {
  const { left, top, width, height } = canvas.getBoundingClientRect();
  moveTo((clientX - left) / width, (clientY - top) / height);
}

canvas.onpointermove = (event) => corners && follow(event);
canvas.onclick = (event) => { follow(event); corners?.push(cursor); redraw(); };
canvas.onkeydown = (event) => {
  if (!corners || !(event.key in ARROWS || event.key === " ")) return;
  event.preventDefault();
  if (event.key === " ") corners.push(cursor);
  else moveTo(...cursor.map((each, axis) => each + STEP * ARROWS[event.key][axis]));
};
$("#draw-zone").onclick = () => {
  [corners, form.elements.zone.value] = [[], ""];
  redraw();
  canvas.focus();
};
$("#cancel-zone").onclick = () => { corners = null; redraw(); };
$("#finish-zone").onclick = () => attempt(form, async () => {
  const name = form.elements.zone.value.trim();
  if (corners.length < 3) throw new Error("A zone needs three corners or more. Click them on the picture.");
  if (!name || zones.some((each) => each.name === name)) throw new Error("Give the zone a name of its own.");
  const polygon = corners;
  corners = null;
  setZones([...zones, { name, polygon }]);
  $("#draw-zone").focus();
  onChange();
  return "Not saved yet.";
});
form.elements.zone.onkeydown = (event) => {
  if (event.key !== "Enter") return;
  event.preventDefault();
  $("#finish-zone").click();
};
