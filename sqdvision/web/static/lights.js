// The kinds of light that a region knows, and the hours at which it has been watched in each.

import { $, element, keepChildren, setText } from "./dom.js";
import { capitalised } from "./format.js";

const HOURS = [...Array(24).keys()];

// Such as "06:00 to 09:00, 17:00 to 18:00".
function stretches(hours) {
  const starts = hours.filter((hour) => !hours.includes(hour - 1));
  const ends = hours.filter((hour) => !hours.includes(hour + 1));
  const clock = (hour) => `${String(hour).padStart(2, "0")}:00`;
  return starts.map((start, at) => `${clock(start)} to ${clock(ends[at] + 1)}`).join(", ");
}

const makeRow = () =>
  element("div", {}, element("p"), element("div", { className: "day", ariaHidden: "true" }, ...HOURS.map(() => element("span"))));

export function drawLights(lights) {
  for (const row of keepChildren($("#lights"), Object.keys(lights), makeRow)) {
    const hours = lights[row.key];
    setText($("p", row), `${capitalised(row.key)} light: ${hours.length ? `watched ${stretches(hours)}` : "known from calibration"}.`);
    for (const hour of HOURS) $(".day", row).children[hour].classList.toggle("known", hours.includes(hour));
  }
}
