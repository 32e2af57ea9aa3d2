// Requests to the control centre, and helpers. Users' text is only ever set as textContent.

export const $ = (selector, within = document) => within.querySelector(selector);
export const regionPath = (name) => `api/v1/regions/${encodeURIComponent(name)}`;

export async function call(path, { json, headers, ...options } = {}) {
  const typed = json ? { "content-type": "application/json" } : {};
  let response;
  try {
    response = await fetch(path, {
      body: json && JSON.stringify(json),
      headers: { "x-sqdvision": "page", ...typed, ...headers },
      signal: AbortSignal.timeout(options.method ? 60000 : 5000),
      ...options,
    });
  } catch {
    throw new Error("The server cannot be reached. Try again when it is back.");
  }
  const body = await response.json().catch(() => null);
  if (!response.ok) throw Object.assign(new Error(body?.detail ?? response.statusText), { status: response.status });
  return body;
}

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Runs an action of a form or dialog, and shows its failure there.
export async function attempt(container, action) {
  $(".error", container).textContent = "";
  try {
    await action();
  } catch (error) {
    $(".error", container).textContent = error.message;
  }
}
