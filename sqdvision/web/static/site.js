// The regions' cards and the map.

import { $, regionPath } from "./api.js";
import { editMask } from "./mask.js";

const cards = new Map();
const percent = (share) => `${Math.round(100 * share)}%`;
const short = (value) => Number(value.toPrecision(3));

function age(region) {
  if (region.age == null) return region.time ? `Last picture: ${new Date(region.time).toLocaleString()}` : "No picture yet";
  const [unit, seconds] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, size]) => region.age >= size) ?? ["s", 1];
  return `Picture ${Math.floor(region.age / seconds)} ${unit} old`;
}

function cardOf(name) {
  if (!cards.has(name)) {
    const card = $("#region").content.firstElementChild.cloneNode(true);
    $("h3", card).textContent = name;
    $("button", card).ariaLabel = `Mask of ${name}`;
    $("button", card).onclick = () => editMask(name);
    $("meter", card).ariaLabel = `Statistic of ${name} against its threshold`;
    $("#regions").append(card);
    cards.set(name, card);
  }
  return cards.get(name);
}

function drawRegions(regions) {
  const modelled = regions.filter((region) => "threshold" in region);
  for (const [name, card] of cards) {
    if (!modelled.some((region) => region.name === name)) cards.delete(name) && card.remove();
  }
  for (const region of modelled) {
    const card = cardOf(region.name);
    card.dataset.state = $(".state", card).textContent = region.state;
    const picture = $("img", card);
    const source = `${regionPath(region.name)}/pictures/${region.pictured ? `latest?index=${region.index}&open=${region.incidents.length}` : "reference"}`;
    if (picture.complete && picture.getAttribute("src") !== source) picture.src = source;
    picture.alt = `${region.pictured ? "Latest picture" : "Reference"} of ${region.name}`;
    $(".age", card).textContent = age(region) + (region.pictured ? "" : " (this is the reference)");
    const known = !["offline", "waiting", "unjudged"].includes(region.state);
    $("meter", card).value = known ? region.statistic / (region.threshold || 1) : 0;
    $(".figures", card).textContent =
      `Statistic ${known ? short(region.statistic) : "unknown"}, threshold ${short(region.threshold)}. Next look ${percent(region.probability)}.`;
    const open = region.incidents.map((each) => each.id);
    $(".extent", card).textContent = [
      open.length ? `Open incident${open.length > 1 ? "s" : ""}: ${open.join(", ")}.` : "",
      known && region.coverage != null ? `Judged ${percent(region.coverage)} of the watched area.` : "",
    ].join(" ").trim();
    $(".reason", card).textContent = region.reason ?? "";
  }
}

function shape(parent, tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.textContent = text;
  return parent.appendChild(made);
}

function drawMap({ regions, edges, vehicles }) {
  const map = $("#map");
  const [xs, ys] = [0, 1].map((axis) => regions.map((region) => region.position[axis]));
  const [middleX, middleY] = [xs, ys].map((values) => (Math.min(...values) + Math.max(...values)) / 2);
  const [width, height] = [xs, ys].map((values) => Math.max(...values) - Math.min(...values) || 1e-9);
  const scale = Math.min(280 / width, 160 / height);
  const places = new Map(regions.map(({ name, position: [x, y] }) => [name, [200 + (x - middleX) * scale, 125 - (y - middleY) * scale]]));
  const line = (from, to, kind) => {
    const [[x1, y1], [x2, y2]] = [places.get(from), places.get(to)];
    shape(map, "line", { x1, y1, x2, y2, class: kind });
  };
  map.replaceChildren();
  for (const [from, to] of edges) line(from, to, "edge");
  for (const { at, goal, silent } of vehicles) if (at && goal && !silent) line(at, goal, "heading");
  for (const region of regions) {
    const [x, y] = places.get(region.name);
    const radius = 4 + 24 * Math.sqrt(region.probability);
    shape(map, "circle", { cx: x, cy: y, r: radius, "data-state": region.state });
    if (regions.length <= 40) shape(map, "text", { x, y: y + radius + 12 }, `${region.name.slice(0, 18)} ${percent(region.probability)}`);
  }
  for (const { id, at, goal, silent } of vehicles.filter((vehicle) => vehicle.goal)) {
    const [from, to] = [places.get(at ?? goal), places.get(goal)];
    const group = shape(map, "g", { class: `vehicle ${silent ? "silent" : ""}`, transform: `translate(${(from[0] + to[0]) / 2} ${(from[1] + to[1]) / 2})` });
    const label = `${/^\d+$/.test(id) ? "vehicle " : ""}${id.slice(0, 12)}${silent ? " silent" : ""}`;
    shape(group, "rect", { x: -3.3 * label.length - 3, y: -9, width: 6.6 * label.length + 6, height: 18, rx: 4 });
    shape(group, "text", { y: 4 }, label);
  }
}

export function drawSite(site) {
  drawRegions(site.regions);
  drawMap(site);
  const alarming = site.regions.filter((region) => region.state === "alarming").length;
  document.title = alarming ? `(${alarming} alarming) sqdvision` : "sqdvision";
}
