// The HTTP interface, as this tab uses it: with its token, its collection and its transaction.

/** @typedef {{type: string, id: string, name?: string, value?: unknown, xs?: string, lexical?: string, document?: string}} Item */
/** @typedef {Record<string, string | number | null | undefined>} Parameters */
/** @typedef {{parameters?: Parameters, json?: unknown, body?: BodyInit, headers?: HeadersInit, signal?: AbortSignal, keepalive?: boolean}} Options */

export const tab = {
  collection: "",
  /** @type {string | null} */
  transaction: null,
};

export class Problem extends Error {
  /** @param {{code: string, detail: string, line?: number, column?: number}} problem */
  constructor({ code, detail, line, column }) {
    super(`${code}: ${detail}`);
    this.code = code;
    this.line = line;
    this.column = column;
  }
}

/** @param {string} method @param {string} path @param {Options} options */
export async function send(method, path, { parameters = {}, json, body, signal, keepalive, ...more } = {}) {
  const url = new URL(`/v1/collections${path}`, location.href);
  for (const [name, value] of Object.entries(parameters)) {
    if (value != null) url.searchParams.set(name, String(value));
  }
  const headers = new Headers(more.headers);
  // Without this, a query that declares its output would be answered in that form.
  headers.set("Accept", "application/json");
  const token = sessionStorage.getItem("token");
  if (token) headers.set("Authorization", `Bearer ${token}`);
  if (json) headers.set("Content-Type", "application/json");
  const response = await fetch(url, { method, headers, signal, keepalive, body: json ? JSON.stringify(json) : body });
  if (!response.ok) throw new Problem(await response.json());
  return response;
}

/** A request on the tab's collection. @param {string} method @param {string} path @param {Options} [options] */
export function within(method, path, options) {
  return send(method, `/${encodeURIComponent(tab.collection)}${path}`, options);
}

/** @param {string} method @param {string} path @param {Options} [options] */
export async function call(method, path, options) {
  return (await within(method, path, options)).json();
}

/**
 * An answer with items. Its numbers keep their digits for `JSON.stringify`, in a browser that has `JSON.rawJSON`.
 * @param {Response} response
 * @returns {Promise<{items?: Item[], hints?: string[], changes?: number, version?: number}>}
 */
export async function withItems(response) {
  const { rawJSON } = /** @type {{rawJSON?: (text: string) => unknown}} */ (JSON);
  /** @param {string} _key @param {unknown} value @param {{source?: string}} [context] */
  const exactly = (_key, value, { source } = {}) =>
    typeof value === "number" && source && source !== String(value) && rawJSON ? rawJSON(source) : value;
  return JSON.parse(await response.text(), exactly);
}

/**
 * Sends a request that makes something unless it exists, and says whether it was made.
 * @param {(headers: HeadersInit) => Promise<Response>} request
 */
async function ifNew(request) {
  try {
    await request({ "If-None-Match": "*" });
    return true;
  } catch (error) {
    if (error instanceof Problem && error.code === "precondition-failed") return false;
    throw error;
  }
}

/** A collection that exists keeps its language. @param {string} name */
export function createCollection(name) {
  return ifNew((headers) => send("PUT", `/${encodeURIComponent(name)}`, { headers, json: { language: "xquery-3.1" } }));
}

/**
 * Stores a document unless there is one of that name, and says whether it did.
 * @param {string} name @param {BodyInit} body
 */
export function create(name, body) {
  return ifNew((headers) => store(name, body, headers));
}

/** @param {string} name @param {BodyInit} body @param {HeadersInit} [headers] */
export function store(name, body, headers) {
  return within("PUT", `/documents/${encodeURIComponent(name)}`, {
    body,
    headers,
    parameters: { txn: tab.transaction },
  });
}

/** Tells the other parts of the page. @param {"changed" | "transaction"} what */
export function announce(what) {
  document.dispatchEvent(new Event(what));
}
