// The committed documents as a tree. It asks for one page of one level at a time, whatever a document's size.

import { announce, call, create, store, tab } from "./api.js";
import { attempt, byId, confirmReplacing, element, onClick, shorten, size } from "./dom.js";
import { appendMore, makeTree, setOpen, treeItem } from "./tree.js";

/** @import { Item } from "./api.js" */

const PAGE = 100;
const root = byId("documents", HTMLElement);
const prefix = byId("prefix", HTMLInputElement);
const files = byId("files", HTMLInputElement);
/** The documents and nodes that were open, to open them again after a change. @type {Set<string>} */
const opened = new Set();

/** @param {string} key @param {import("./tree.js").Entry} entry @param {HTMLElement} list */
async function append(key, entry, list) {
  const item = treeItem(entry);
  item.dataset.key = key;
  list.append(item);
  if (opened.has(key)) await setOpen(item, true);
}

/** @param {Item} node */
const text = (node) => element("span", "value", shorten(String(node.value).trim(), 200));

/** @param {Item} node @param {Item[]} attributes @param {Item | null} first @param {Item | null} second */
function entryOf(node, attributes, first, second) {
  if (node.type === "text") return { label: [text(node)] };
  if (node.type !== "element") {
    const [start, end] = node.type === "comment" ? ["<!--", "-->"] : [`<?${node.name} `, "?>"];
    return { label: [element("span", "quiet", start, shorten(String(node.value), 200), end)] };
  }
  const label = [
    element("span", "name", node.name ?? ""),
    ...attributes.map((one) => element("span", "quiet", ` ${one.name}="${shorten(String(one.value), 60)}"`)),
  ];
  if (first?.type === "text" && !second) return { label: [...label, " ", text(first)] };
  return first
    ? { label, children: (/** @type {HTMLElement} */ list) => showNodes(list, node.id, "first-child") }
    : { label };
}

/** One batch walks a page of siblings, and peeks into each. @param {HTMLElement} list @param {string} from @param {string} op */
async function showNodes(list, from, op) {
  const steps = Array.from({ length: PAGE }, (_, n) => [
    n === 0 ? { node: from, op } : { node: 4 * (n - 1), op: "next-sibling" },
    { node: 4 * n, op: "attributes" },
    { node: 4 * n, op: "first-child" },
    { op: "next-sibling" },
  ]);
  const { results } = await call("POST", "/nodes", { json: { steps: steps.flat() } });
  const opening = [];
  for (let at = 0; results[at]?.node; at += 4) {
    const [{ node }, { nodes }, first, second] = results.slice(at, at + 4);
    if (node.type !== "text" || node.value.trim())
      opening.push(append(node.id, entryOf(node, nodes, first.node, second.node), list));
  }
  const last = results.at(-4).node;
  if (last) appendMore(list, () => showNodes(list, last.id, "next-sibling"));
  await Promise.all(opening);
}

/** @param {string | null} after */
async function showDocuments(after) {
  const page = await call("GET", "/documents", { parameters: { prefix: prefix.value, after, limit: PAGE } });
  if (!after) root.replaceChildren();
  const opening = page.documents.map((/** @type {{name: string, bytes: number}} */ { name, bytes }) => {
    /** @param {HTMLElement} list */
    const children = async (list) => {
      const { node } = await call("GET", "/nodes", { parameters: { document: name } });
      await showNodes(list, node.id, "first-child");
    };
    const label = [name, element("span", "quiet", ` ${size(bytes)}`)];
    return append(`${tab.collection}/${name}`, { label, children }, root);
  });
  if (page.next) appendMore(root, () => showDocuments(page.next));
  await Promise.all(opening);
}

export function refreshDocuments() {
  for (const item of root.querySelectorAll("li")) {
    if (item.ariaExpanded === "true") opened.add(item.dataset.key ?? "");
    else opened.delete(item.dataset.key ?? "");
  }
  return showDocuments(null);
}

/** Whether the tree is in use, and so must not be replaced under the user's hands. */
export const isBrowsing = () => root.contains(document.activeElement) && document.hasFocus();

async function upload() {
  const failures = [];
  for (const file of [...(files.files ?? [])]) {
    try {
      if (!(await create(file.name, file)) && (await confirmReplacing(file.name))) await store(file.name, file);
    } catch (error) {
      failures.push(`${file.name}: ${error instanceof Error ? error.message : error}`);
    }
  }
  files.value = "";
  announce("changed");
  if (failures.length > 0) throw new Error(failures.join("; "));
}

makeTree(root);
onClick("upload", () => files.click());
files.addEventListener("change", () => attempt(upload));
prefix.addEventListener("input", () => attempt(refreshDocuments));
