// The first view: every camera, the latest incidents, and the map of a patrol.

import { call, paced } from "./api.js";
import { drawCard, makeCard, takesPictures } from "./card.js";
import { $, keepChildren } from "./dom.js";
import { drawMap } from "./map.js";
import { drawTiles } from "./tiles.js";

const LATEST = 10;
let empty = false;

const refreshIncidents = paced(async () => {
  const { incidents } = await call(`api/v1/incidents?limit=${LATEST}`);
  drawTiles($("#incidents"), incidents);
  $("#no-incidents").hidden = incidents.length > 0;
  $("#recent-panel").hidden = empty && incidents.length === 0;
}, 500);

export function draw(site, changed) {
  const regions = site.regions.filter(takesPictures);
  const cards = keepChildren($("#regions"), regions.map((region) => region.name), makeCard);
  cards.forEach((card, place) => drawCard(card, regions[place], site.patrolled));
  empty = site.regions.length === 0;
  $("#welcome").hidden = !empty;
  $("#regions-panel").hidden = empty;
  $("#no-outputs").hidden = site.outputs.length > 0;
  $("#map-panel").hidden = !site.patrolled;
  if (site.patrolled) drawMap(site);
  if (changed) refreshIncidents();
}
