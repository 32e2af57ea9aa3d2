// Incidents as thumbnails.

import { $, fromTemplate, keepChildren, setText } from "./dom.js";
import { REVIEWS, labelled, when } from "./format.js";
import { openIncident } from "./incident.js";

function makeTile(id) {
  const tile = fromTemplate("tile");
  $("button", tile).onclick = () => openIncident(id);
  $("img", tile).src = `api/v1/incidents/${id}/thumbnail`;
  $("img", tile).onerror = ({ target }) => target.removeAttribute("src");
  $("input", tile).ariaLabel = `Select incident ${id}`;
  return tile;
}

export function drawTiles(list, incidents) {
  keepChildren(list, incidents.map((each) => each.id), makeTile).forEach((tile, place) => {
    const { id, region, opened, ended, review, muted } = incidents[place];
    tile.dataset.state = review !== "new" ? "reviewed" : ended ? "rising" : "alarming";
    setText($(".label", tile), incidents[place].kind === "removal" ? "removal" : labelled(incidents[place]));
    setText($("strong", tile), `${region} · ${id}`);
    setText($(".when", tile), when(opened));
    setText($(".course", tile), [REVIEWS[review], !ended && "going on", muted && "not sent"].filter(Boolean).join(", "));
  });
}
