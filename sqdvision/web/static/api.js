// Requests to the control centre.

export const regionPath = (name) => `api/v1/regions/${encodeURIComponent(name)}`;
export const settingsPath = (name) => `api/v1/settings/regions/${encodeURIComponent(name)}`;

// Keys with no value are left out.
export const query = (keys) => new URLSearchParams(Object.entries(keys).filter(([, value]) => value));

// Returns the reply's JSON, or a Blob if it is a picture.
export async function call(path, { json, headers, ...options } = {}) {
  const typed = json ? { "content-type": "application/json" } : {};
  let response;
  try {
    response = await fetch(path, {
      body: json && JSON.stringify(json),
      headers: { "x-sqdvision": "page", ...typed, ...headers },
      signal: AbortSignal.timeout(options.method ? 120000 : 30000),
      ...options,
    });
  } catch {
    throw new Error("The server cannot be reached. Try again when it is back.");
  }
  if (response.ok && response.headers.get("content-type")?.startsWith("image/")) return response.blob();
  const body = await response.json().catch(() => null);
  if (!response.ok) throw Object.assign(new Error(body?.detail ?? response.statusText), { status: response.status });
  return body;
}

// Returns a function like `call`, whose reply is null if a later request has overtaken it.
export function newestOnly() {
  let count = 0;
  return async (path) => {
    const mine = ++count;
    try {
      const reply = await call(path);
      return mine === count ? reply : null;
    } catch (error) {
      if (mine === count) throw error;
      return null;
    }
  };
}

// Returns a function that runs `job` soon, one at a time and with `pause` ms between. A failed one is run again.
export function paced(job, pause) {
  let wanted = false;
  let running = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted) {
      wanted = false;
      await job().catch((error) => { wanted ||= !error.status; });
      await new Promise((done) => setTimeout(done, pause));
    }
    running = false;
  };
}
