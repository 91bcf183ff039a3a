// Running expressions, in or out of the tab's transaction.

import { announce, call, Problem, tab, withItems, within } from "./api.js";
import { byId, counted, element, onClick, shorten, size } from "./dom.js";

/** @import { Item } from "./api.js" */

const SHOWN_ITEMS = 200;
const SHOWN_CHARACTERS = 20_000;
/** Of a larger result only the beginning is read. */
const WHOLE_BYTES = 4e6;

const expression = byId("expression", HTMLTextAreaElement);
const marks = byId("marks", HTMLElement);
const outcome = byId("outcome", HTMLElement);
const items = byId("items", HTMLElement);
const isolation = byId("isolation", HTMLSelectElement);
const cancel = byId("cancel", HTMLButtonElement);
let running = new AbortController();

/** @param {string} summary @param {[string, string][]} rows each with a caption and a text */
function show(summary, rows = [], className = "") {
  Object.assign(outcome, { textContent: summary, className });
  items.replaceChildren(
    ...rows.map(([caption, text]) =>
      element("li", "", element("div", "quiet", caption), element("pre", "", shorten(text, SHOWN_CHARACTERS))),
    ),
  );
}

/** @param {Item} item @returns {[string, string]} */
function row({ type, xs, name, document, lexical, value }) {
  const text = lexical ?? (typeof value === "string" ? value : JSON.stringify(value, null, 2));
  return [[xs ?? type, name, document].filter(Boolean).join(" · "), text];
}

/** @param {string} summary @param {{items?: Item[], hints?: string[]}} answer */
function showAnswer(summary, { items = [], hints = [] }) {
  show(summary, items.slice(0, SHOWN_ITEMS).map(row));
  outcome.append(...hints.map((hint) => element("span", "hint", `Hint: ${hint}`)));
}

/** @param {Item[]} items */
const shownOf = (items) =>
  items.length > SHOWN_ITEMS ? `The first ${SHOWN_ITEMS} items` : counted(items.length, "item");

/** Underlines the word at a place, and puts the caret there. @param {number} line @param {number} column */
function markError(line, column) {
  const lines = expression.value.split("\n");
  const before = [...lines.slice(0, line - 1), [...(lines[line - 1] ?? "")].slice(0, column - 1).join("")].join("\n");
  const rest = expression.value.slice(before.length);
  const word = /^([\p{L}\d_:$-]+|\S)/u.exec(rest)?.[0] ?? "";
  marks.replaceChildren(before, element("mark", "", word || " "), `${rest.slice(word.length)}\n`);
  expression.setSelectionRange(before.length, before.length);
  expression.focus();
  marks.scrollTop = expression.scrollTop;
}

/** @param {import("./api.js").Options} request @param {() => string} took */
async function query(request, took) {
  const parameters = { ...request.parameters, limit: SHOWN_ITEMS + 1 };
  const response = await within("POST", "/query", { ...request, parameters });
  const bytes = Number(response.headers.get("Content-Length"));
  if (bytes > WHOLE_BYTES) {
    const start = await response.body?.getReader().read();
    running.abort();
    return show(`The result has ${size(bytes)}. It begins:`, [["JSON", new TextDecoder().decode(start?.value)]]);
  }
  const answer = await withItems(response);
  showAnswer(`${shownOf(answer.items ?? [])}, ${took()}.`, answer);
}

/** @param {import("./api.js").Options} request @param {() => string} took */
async function queryOrUpdate(request, took) {
  try {
    await query(request, took);
  } catch (error) {
    if (!(error instanceof Problem && error.code === "XUST0001")) throw error;
    const answer = await withItems(await within("POST", "/update", request));
    const { changes = 0, version, items } = answer;
    const state = version === undefined ? "not committed yet" : `version ${version}`;
    showAnswer(`${counted(changes, "change")}, ${state}, ${took()}.${items ? ` ${shownOf(items)}:` : ""}`, answer);
  }
}

/** @param {import("./api.js").Options} request */
async function explain(request) {
  /** @typedef {{mode?: string, path: string, predicate: string | null}[]} Lines */
  /** @type {{constraints: Lines, locks: Lines, side_tables: string[], candidate_fragments: number}} */
  const plan = await call("POST", "/explain", request);
  /** @param {Lines} lines */
  const text = (lines) =>
    lines.map(({ mode, path, predicate }) => [mode, path, predicate].filter(Boolean).join("  ")).join("\n");
  const tables = plan.side_tables.length > 0 ? ` Side tables: ${plan.side_tables.join(", ")}.` : "";
  show(`It reads ${counted(plan.candidate_fragments, "fragment")}.${tables}`, [
    ["constraints", text(plan.constraints)],
    ["locks", text(plan.locks)],
  ]);
}

/** @param {typeof queryOrUpdate} action */
async function run(action) {
  running.abort();
  running = new AbortController();
  const [own, began] = [running, performance.now()];
  const parameters = { txn: tab.transaction, lock_timeout_ms: 120_000 };
  marks.replaceChildren();
  const slow = setTimeout(() => {
    show("Running, or waiting for a lock…");
    cancel.hidden = false;
  }, 200);
  try {
    await action(
      { json: { expression: expression.value }, parameters, signal: own.signal },
      () => `${Math.round(performance.now() - began)} ms`,
    );
  } catch (error) {
    if (own !== running) return;
    show(own.signal.aborted ? "Stopped." : error instanceof Error ? error.message : String(error), [], "bad");
    if (error instanceof Problem && error.line && error.column) markError(error.line, error.column);
    if (error instanceof Problem && ["deadlock", "transaction-ended"].includes(error.code)) setTransaction(null);
  } finally {
    clearTimeout(slow);
    if (own === running) cancel.hidden = true;
    announce("changed");
  }
}

/** @param {string | null} id */
export function setTransaction(id) {
  tab.transaction = id;
  byId("state", HTMLElement).textContent = id ? `In transaction ${id.slice(0, 4)}` : "Each request commits by itself";
  for (const name of ["commit", "rollback"]) byId(name, HTMLButtonElement).disabled = !id;
  byId("begin", HTMLButtonElement).disabled = isolation.disabled = Boolean(id);
  announce("transaction");
}

/** @param {"commit" | "rollback"} how */
export async function end(how) {
  const id = tab.transaction;
  if (!id) return;
  try {
    const { version } = await call("POST", `/transactions/${id}/${how}`);
    show(how === "commit" ? `Committed as version ${version}.` : "Rolled back.");
  } finally {
    setTransaction(null);
    expression.focus();
    announce("changed");
  }
}

/** Offers expressions to run with one click. @param {[string, string][]} examples */
export function offer(examples) {
  byId("tour", HTMLElement).hidden = examples.length === 0;
  const buttons = examples.map(([caption, text]) => {
    const button = element("button", "", caption);
    button.addEventListener("click", () => {
      expression.value = text;
      run(queryOrUpdate);
    });
    return button;
  });
  byId("examples", HTMLElement).replaceChildren(...buttons);
}

onClick("run", () => run(queryOrUpdate));
onClick("explain", () => run(explain));
onClick("cancel", () => running.abort());
onClick("commit", () => end("commit"));
onClick("rollback", () => end("rollback"));
onClick("begin", async () => {
  const kind = isolation.value === "read-only" ? { read_only: true } : { isolation: isolation.value };
  setTransaction((await call("POST", "/transactions", { json: { ...kind, idle_timeout_ms: 600_000 } })).id);
  expression.focus();
});
expression.addEventListener("input", () => marks.replaceChildren());
expression.addEventListener("scroll", () => {
  marks.scrollTop = expression.scrollTop;
});
expression.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) run(queryOrUpdate);
});
// A tab that closes must not leave its locks behind.
addEventListener("pagehide", () => {
  if (tab.transaction) within("POST", `/transactions/${tab.transaction}/rollback`, { keepalive: true });
});
setTransaction(null);
