// A region's timeline: its statistic against the threshold, its incidents, and when it was not watched.

import { newestOnly, query, regionPath } from "./api.js";
import { $, attempt, element, fromTemplate, shape } from "./dom.js";
import { counted, when } from "./format.js";
import { openIncident } from "./incident.js";

const [WIDTH, BASE, THRESHOLD, BAND] = [1000, 44, 30, 9]; // The last two are heights.
const PIXELS_A_BUCKET = 6;
const LISTED_GAPS = 20;
const DAY = 86400e3;
const [DATE, CLOCK] = [{ month: "short", day: "numeric" }, { hour: "numeric", minute: "2-digit" }];

export function makeTimeline(name) {
  const timeline = Object.assign(fromTemplate("timeline"), { region: name, fetch: newestOnly() });
  $("strong", timeline).textContent = name;
  $("svg", timeline).setAttribute("viewBox", `0 0 ${WIDTH} ${BASE + BAND + 2}`);
  return timeline;
}

function drawChart(chart, { buckets, gaps }, place) {
  const width = WIDTH / buckets.length;
  const band = (x, length, key) => shape(chart, "rect", { x, y: BASE + 2, width: length, height: BAND, "data-key": key });
  chart.replaceChildren();
  band(0, WIDTH, "nothing");
  buckets.forEach(({ start, pictures, judged, learning, statistic, threshold, alarms }, at) => {
    if (!pictures) return;
    const unjudged = pictures - judged - learning;
    band(at * width, width, unjudged > judged + learning ? "unjudged" : learning > judged ? "learning" : "judged");
    if (!judged) return;
    const height = Math.max(1, Math.min(BASE, (THRESHOLD * statistic) / (threshold || 1)));
    const bar = shape(chart, "rect", { x: at * width, y: BASE - height, width: 0.8 * width, height, "data-key": alarms ? "incident" : "statistic" });
    shape(bar, "title", {}, `${when(start)}: ${counted(pictures, "picture")}, ${counted(alarms, "alarm")}`);
  });
  for (const { start, end, reason } of gaps) {
    const gap = band(WIDTH * place(start), Math.max(2, WIDTH * (place(end) - place(start))), reason === "unjudged" ? reason : "gap");
    shape(gap, "title", {}, reason);
  }
  shape(chart, "line", { x1: 0, x2: WIDTH, y1: BASE - THRESHOLD, y2: BASE - THRESHOLD });
}

// One mark for each bucket. The keyboard reaches the same incidents in the list.
function drawMarks(marks, { buckets, incidents }, place) {
  const byBucket = new Map(incidents.map((each) => [Math.floor(place(each.opened) * buckets.length), each]));
  marks.replaceChildren(...[...byBucket.values()].map(({ id, opened, review, label }) => {
    const title = `Incident ${id}${label ? ` (${label})` : ""}, ${when(opened)}`;
    const mark = element("button", { title, tabIndex: -1, className: review === "new" ? "" : "reviewed", onclick: () => openIncident(id) });
    mark.style.left = `${100 * place(opened)}%`;
    return mark;
  }));
}

function draw(timeline, found) {
  const [since, until] = [found.since, found.until].map(Date.parse);
  const place = (time) => (time ? Math.max(0, Math.min(1, (Date.parse(time) - since) / (until - since))) : 1);
  const total = (key) => found.buckets.reduce((sum, bucket) => sum + bucket[key], 0);
  const summary = total("pictures") || found.incidents.length
    ? `${counted(found.incidents.length + found.more, "incident")}; ${total("judged").toLocaleString("en")} of ${counted(total("pictures"), "picture")} judged`
    : "No pictures in this time";
  $(".summary", timeline).textContent = summary;
  $("svg", timeline).ariaLabel = `Timeline of ${timeline.region}: ${summary}`;
  drawChart($("svg", timeline), found, place);
  drawMarks($(".marks", timeline), found, place);
  const style = until - since > 3 * DAY ? DATE : Date.now() - since > 6 * DAY ? { ...DATE, ...CLOCK } : { weekday: "short", ...CLOCK };
  $(".ends", timeline).replaceChildren(...[0, 0.5, 1].map((share) =>
    element("span", { textContent: new Date(since + share * (until - since)).toLocaleString([], style) })));
  $("details", timeline).hidden = found.gaps.length === 0;
  $("summary", timeline).textContent = counted(found.gaps.length, "gap") + (found.gaps.length > LISTED_GAPS ? `, of which the last ${LISTED_GAPS}` : "");
  $("ul", timeline).replaceChildren(...found.gaps.slice(-LISTED_GAPS).map(({ start, end, reason }) =>
    element("li", { textContent: `${when(start)} to ${end ? when(end) : "now"}: ${reason}` })));
}

// Up to a day of the region's newest past, without the time before its first picture.
async function recentPeriod(fetchTimeline) {
  const day = await fetchTimeline({ buckets: 288 });
  if (!day) return null;
  const starts = [day.buckets.find((bucket) => bucket.pictures), day.gaps[0]].filter(Boolean).map((each) => Date.parse(each.start));
  const newest = Date.parse(day.until);
  const until = Date.now() - newest < DAY ? Math.max(newest + 1, Date.now()) : newest + 1;
  return { since: new Date(Math.min(...starts, newest - 60e3)).toISOString(), until: new Date(until).toISOString() };
}

export function loadTimeline(timeline, { since, until } = {}) {
  const fetchTimeline = (keys) => timeline.fetch(`${regionPath(timeline.region)}/timeline?${query(keys)}`);
  const buckets = Math.max(24, Math.min(200, Math.round(timeline.clientWidth / PIXELS_A_BUCKET)));
  return attempt(timeline, async () => {
    const period = since || until ? { since, until: until || new Date().toISOString() } : await recentPeriod(fetchTimeline);
    const found = period && (await fetchTimeline({ ...period, buckets }));
    if (found) draw(timeline, found);
  });
}
