// The page uses the same HTTP API as any script.

export const API = "api/v1";
const UNREACHABLE = "The server cannot be reached.";

/** Sent with every request, so that none acts for somebody who has since logged in in another tab. */
export const identity = {};

function failure(status, text) {
  let message = status ? `The server answered with status ${status}.` : UNREACHABLE;
  try {
    message = JSON.parse(text).detail ?? message;
  } catch {
    // a proxy's own page
  }
  if (status === 401) dispatchEvent(new Event("loggedout"));
  return Object.assign(new Error(message), { status });
}

export async function request(method, path, { json, file, signal } = {}) {
  const headers = { ...identity, ...(json && { "Content-Type": "application/json" }) };
  const response = await fetch(API + path, { method, signal, headers, body: file ?? (json && JSON.stringify(json)) }).catch((error) => {
    throw error.name === "AbortError" ? error : failure(0);
  });
  if (!response.ok) throw failure(response.status, await response.text());
  return response;
}

export const get = async (path, signal) => (await request("GET", path, { signal })).json();
export const post = async (path, json, signal) => (await request("POST", path, { json, signal })).json();

/** Make a job of [path, File] pairs. Only XMLHttpRequest tells how far an upload has got. */
export function submit(settings, files = [], onProgress, signal) {
  const form = new FormData();
  form.append("settings", JSON.stringify(settings));
  for (const [path, file] of files) form.append("files", file, path);
  return new Promise((resolve, reject) => {
    const upload = new XMLHttpRequest();
    upload.open("POST", `${API}/jobs`);
    for (const header of Object.entries(identity)) upload.setRequestHeader(...header);
    upload.upload.onprogress = (event) => onProgress?.(event.loaded / event.total);
    upload.onabort = () => reject(signal.reason);
    upload.onerror = () => reject(failure(0));
    upload.onload = () => upload.status === 201
      ? resolve(JSON.parse(upload.responseText))
      : reject(failure(upload.status, upload.responseText));
    signal?.addEventListener("abort", () => upload.abort());
    upload.send(form);
  });
}

/** Fetch `path` for as long as `onValue` returns true, and wait out a restart of the server. */
export async function poll(path, signal, onValue, onOutage = () => {}) {
  for (let wait = 250; !signal.aborted; wait = Math.min(1.2 * wait, 2000)) {
    try {
      if (!(await onValue(await get(path, signal)))) return;
    } catch (error) {
      if (error.status !== 0 && !(error.status >= 502)) throw error;
      onOutage();
    }
    await new Promise((resolve) => setTimeout(resolve, document.hidden ? 5000 : wait));
  }
}
