// The map of a patrol: regions, vehicles, and the probability of the next look.

import { $, shape } from "./dom.js";
import { percent } from "./format.js";

export function drawMap({ regions, edges, vehicles }) {
  const map = $("#map");
  const [xs, ys] = [0, 1].map((axis) => regions.map((region) => region.position[axis]));
  const [middleX, middleY] = [xs, ys].map((values) => (Math.min(...values) + Math.max(...values)) / 2);
  const [width, height] = [xs, ys].map((values) => Math.max(...values) - Math.min(...values) || 1e-9);
  const scale = Math.min(250 / width, 160 / height);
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
    const group = shape(map, "g", { class: `vehicle ${silent ? "silent" : ""}`, transform: `translate(${(from[0] + to[0]) / 2} ${(from[1] + to[1]) / 2 - (from === to ? 24 : 0)})` });
    const label = `${/^\d+$/.test(id) ? "vehicle " : ""}${id.slice(0, 12)}${silent ? " silent" : ""}`;
    shape(group, "rect", { x: -3.3 * label.length - 3, y: -9, width: 6.6 * label.length + 6, height: 18, rx: 4 });
    shape(group, "text", { y: 4 }, label);
  }
}
