// Numbers, times and incidents in words.

const ENDINGS = {
  gone: "gone", settled: "settled into the scene", merged: "merged into an older incident",
  restarted: "ended by a restart", removed: "ended when its camera was removed",
};
export const REVIEWS = { new: "new", acknowledged: "acknowledged", false: "marked false", accepted: "accepted as normal" };

export const percent = (share) => `${Math.round(100 * share)}%`;
export const short = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
export const course = (incident) => (incident.ended ? ENDINGS[incident.ending] ?? "ended" : "going on");
export const capitalised = (word) => word[0].toUpperCase() + word.slice(1);
// Such as "animal: dog". The name is a plugin's own text, and must never be set as markup.
export const labelled = ({ label, name }) => (label && name && name !== label ? `${label}: ${name}` : label ?? "");

export function span(seconds) {
  if (seconds < 1) return "under 1 s";
  const [unit, size] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, each]) => seconds >= each) ?? ["s", 1];
  return `${Math.floor(seconds / size)} ${unit}`;
}

// How long to learn, as the API takes it: a number of pictures, a duration, or null.
export function learningLength(text) {
  const pictures = text.match(/^\s*(\d+)\s*(pictures)?\s*$/);
  return pictures ? Number(pictures[1]) : text.trim() || null;
}
