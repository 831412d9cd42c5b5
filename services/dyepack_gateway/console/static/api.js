// Calls to the gateway, and the session under which they are made.

export class Problem extends Error {
  constructor(detail, status = 0, errors = {}) {
    super(detail);
    this.status = status;
    this.errors = errors;
  }

  /** Whether the same call may well work in a moment. */
  get passing() {
    return [0, 429, 502, 503, 504].includes(this.status);
  }
}

export const SESSION_ENDED = "dyepack:session-ended";
export let session = null;

/** Whether the key has one of these scopes. */
export const may = (...scopes) => scopes.some((scope) => session.key.scopes.includes(scope));

export async function resumeSession() {
  session = await call("GET", "console/session");
}

export async function signIn(credentials) {
  session = await call("POST", "v1/session", { json: credentials });
}

export async function signOut() {
  await call("DELETE", "v1/session");
  endSession("");
}

export const get = (path, query) => call("GET", path, { query });
export const post = (path, json) => call("POST", path, { json });

/** It ends early if `signal` is aborted. */
export const pause = (ms, signal) =>
  new Promise((resolve) => {
    setTimeout(resolve, signal?.aborted ? 0 : ms);
    signal?.addEventListener("abort", resolve);
  });

/**
 * Save a reply as a file. Unlike a plain link, this lets a refusal be shown on the page.
 * `filename` may be a function of the name that the gateway gives the file.
 */
export async function download(path, filename, options) {
  const reply = await send("GET", path, options);
  const [, own] = reply.getResponseHeader("Content-Disposition")?.split("filename*=UTF-8''") ?? [];
  save(reply.response, typeof filename === "string" ? filename : filename(decodeURIComponent(own)));
}

export function save(blob, filename) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(blob);
  link.download = filename;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

export async function call(method, path, options) {
  const text = await (await send(method, path, options)).response.text();
  return text ? JSON.parse(text) : null;
}

async function send(method, path, options = {}) {
  const reply = await exchange(method, path, options);
  const { status, response } = reply;
  if (status >= 200 && status < 300) return reply;
  const problem = await problemIn(response, status);
  if (status === 401 && session && !(method === "POST" && path === "v1/session")) {
    endSession(problem.message);
  }
  throw problem;
}

// Only XMLHttpRequest tells how much of an upload has gone.
function exchange(method, path, { query = {}, json, form, body, signal, onUpload, onDownload }) {
  const url = new URL(path, document.baseURI);
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined) url.searchParams.set(name, value);
  }
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const request = new XMLHttpRequest();
    request.open(method, url);
    request.responseType = "blob";
    if (session && method !== "GET") request.setRequestHeader("X-CSRF-Token", session.csrf_token);
    if (json) request.setRequestHeader("Content-Type", "application/json");
    if (onUpload) request.upload.onprogress = (event) => onUpload(event.loaded / event.total);
    request.onprogress = ({ loaded, total }) => total && onDownload?.(loaded / total);
    request.onload = () => resolve(request);
    request.onabort = () => reject(signal?.reason ?? new Problem("The request was stopped."));
    request.onerror = () => {
      const file = onUpload ? " If it is, choose the file again: it may have changed or moved." : "";
      reject(new Problem(`The gateway did not answer. Check that dyepack is running.${file}`));
    };
    signal?.addEventListener("abort", () => request.abort());
    request.send(json ? JSON.stringify(json) : (form ?? body));
  });
}

async function problemIn(body, status) {
  if (body.type !== "application/problem+json") {
    return new Problem(
      `A server on the way to the gateway answered with status ${status}.`,
      status,
    );
  }
  const { detail, errors } = JSON.parse(await body.text());
  if (status === 403 && detail.includes("csrf_token")) {
    return new Problem("You have signed in again in another tab. Reload this page.", status);
  }
  return new Problem(detail, status, errors);
}

function endSession(reason) {
  session = null;
  dispatchEvent(new CustomEvent(SESSION_ENDED, { detail: reason }));
}
