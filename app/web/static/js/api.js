// The service's public API. Every call asks for a key when refused, and then tries again.

import { h } from "./dom.js";
import { askForKey, currentKey } from "./key.js";
import { wasAborted } from "./tasks.js";

/** A refusal with the members of its problem document; `status` is 0 if nothing answered. */
export class Problem extends Error {
  constructor(document) {
    super(document.detail);
    Object.assign(this, document);
  }

  get passing() {
    return [0, 429, 502, 503, 504].includes(this.status);
  }
}

const unreachable = () =>
  new Problem({ status: 0, detail: "The service does not answer. Check that it is running, and your connection." });

function rethrow(error) {
  throw wasAborted(error) ? error : unreachable();
}

function address(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

async function authorised(send) {
  for (;;) {
    const key = currentKey();
    const response = await send(key ? { Authorization: `Bearer ${key}` } : {}).catch(rethrow);
    if (response.ok) return response;
    const { status } = response;
    if (status === 401 && ((currentKey() ?? key) !== key || (await askForKey()))) continue;
    // A proxy in front of the service answers in its own way.
    const document = await response.json().catch(() => ({}));
    throw new Problem({ detail: `The service answered with status ${status}.`, ...document, status });
  }
}

function request(method, path, { query, body, signal } = {}) {
  return authorised((headers) =>
    fetch(address(path, query), {
      method,
      signal,
      headers: body ? { ...headers, "Content-Type": "application/json" } : headers,
      body: body && JSON.stringify(body),
    }),
  );
}

const json = (response) => response.json().catch(rethrow);

export const get = (path, query, signal) => request("GET", path, { query, signal }).then(json);
export const post = (path, body, signal) => request("POST", path, { body, signal }).then(json);
export const remove = (path, query) => request("DELETE", path, { query });

/** By XMLHttpRequest, since `fetch` does not say how much it has sent. */
export function upload(file, options, { onProgress, signal }) {
  const send = (headers) =>
    new Promise((resolve, reject) => {
      const call = new XMLHttpRequest();
      call.open("POST", address("/v1/tensors", { ...options, name: file.name.slice(0, 255) }));
      for (const header of Object.entries(headers)) call.setRequestHeader(...header);
      call.upload.onprogress = (event) => onProgress(event.loaded / event.total);
      call.onload = () => resolve(new Response(call.responseText, { status: call.status }));
      call.onerror = reject;
      call.onabort = () => reject(signal.reason);
      signal.addEventListener("abort", () => call.abort());
      call.send(file);
    });
  return authorised(send).then(json);
}

export async function getFile(path, query) {
  const response = await request("GET", path, { query });
  const name = response.headers.get("Content-Disposition")?.match(/filename="(.+?)"/)?.[1];
  return new File([await response.blob().catch(rethrow)], name ?? "download");
}

export function save(file) {
  const href = URL.createObjectURL(file);
  h("a", { href, download: file.name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** A plain link could neither send the key nor show a refusal. */
export const download = (path, query) => getFile(path, query).then(save);

/** The job at each change until it ends. EventSource cannot send a key, so this reads the stream. */
export async function* jobEvents(job, signal) {
  const response = await request("GET", job.links.events, { signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (;;) {
    const { value, done } = await reader.read().catch(rethrow);
    if (done) throw unreachable();
    const messages = (pending + value).split(/\r?\n\r?\n/);
    pending = messages.pop();
    for (const message of messages) {
      const [event, data] = ["event", "data"].map(
        (name) => message.match(new RegExp(`(?:^|\n)${name}: ?([^\r\n]*)`))?.[1],
      );
      if (event === "problem") throw new Problem(JSON.parse(data));
      if (data) yield JSON.parse(data);
      if (event === "end") return;
    }
  }
}
