// The HTTP interface, as this tab uses it: with its token, its collection and its transaction.

/** @typedef {{type: string, id: string, name?: string, value?: string | number | boolean, document?: string}} Item */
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
 * Stores a document unless there is one of that name, and says whether it did.
 * @param {string} name @param {BodyInit} body
 */
export async function create(name, body) {
  try {
    await store(name, body, { "If-None-Match": "*" });
    return true;
  } catch (error) {
    if (error instanceof Problem && error.code === "precondition-failed") return false;
    throw error;
  }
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
