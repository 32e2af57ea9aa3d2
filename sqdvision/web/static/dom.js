// Helpers for building the page. Users' text is only ever set as text, never as markup.

export const $ = (selector, within = document) => within.querySelector(selector);
export const $$ = (selector, within = document) => [...within.querySelectorAll(selector)];
export const fromTemplate = (id) => $(`#${id}`).content.firstElementChild.cloneNode(true);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function shape(parent, tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.textContent = text;
  return parent.appendChild(made);
}

// Text that is set again loses its selection, and is read out again.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// Gives `parent` one child for each key, and returns them. Children are kept, so that the focus stays where it is.
export function keepChildren(parent, keys, make) {
  const known = new Map([...parent.children].map((child) => [child.key, child]));
  for (const [key, child] of known) if (!keys.includes(key)) child.remove();
  return keys.map((key, place) => {
    const child = known.get(key) ?? Object.assign(make(key), { key });
    if (parent.children[place] !== child) parent.insertBefore(child, parent.children[place] ?? null);
    return child;
  });
}

// Runs an action of a form, card or dialog, and shows its failure there. Text that it returns is shown as its result.
export async function attempt(container, action, meanwhile = "") {
  const [error, done] = [$(".error", container), $(".done", container) ?? {}];
  [error.textContent, done.textContent] = ["", meanwhile];
  try {
    const result = await action();
    done.textContent = typeof result === "string" ? result : "";
  } catch (failure) {
    [error.textContent, done.textContent] = [failure.message, ""];
    if (container.contains(document.activeElement)) error.scrollIntoView({ block: "nearest" });
  }
}

// Like `attempt`, for an action that a second press must not repeat.
export async function attemptOnce(container, action, meanwhile) {
  if (container.classList.contains("busy")) return;
  container.classList.add("busy");
  await attempt(container, action, meanwhile);
  container.classList.remove("busy");
}

export function onSubmit(form, action, meanwhile) {
  form.onsubmit = (event) => {
    event.preventDefault();
    attemptOnce(form, action, meanwhile);
  };
}

export function clearMessages(container) {
  for (const each of $$(".error, .done", container)) each.textContent = "";
}

export function confirmRemoval(name, consequence) {
  const dialog = $("#confirm");
  $("h2", dialog).textContent = `Remove ${name}?`;
  $("p", dialog).textContent = consequence;
  dialog.returnValue = "no";
  dialog.showModal();
  // The event of an earlier closing may come when it is open again.
  return new Promise((done) => { dialog.onclose = () => dialog.open || done(dialog.returnValue === "yes"); });
}
