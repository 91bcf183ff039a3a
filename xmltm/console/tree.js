// A tree that loads its branches when they open, and follows the keyboard conventions of ARIA.

import { attempt, element } from "./dom.js";

/** @typedef {{label: (Node | string)[], children?: (list: HTMLElement) => unknown, activate?: (item: HTMLElement) => unknown}} Entry */

/** @type {WeakMap<Element, Entry>} */
const entries = new WeakMap();

/** @param {Entry} entry */
export function treeItem(entry) {
  const item = element("li", "", element("div", "row", ...entry.label));
  item.role = "treeitem";
  item.tabIndex = -1;
  if (entry.children) item.ariaExpanded = "false";
  entries.set(item, entry);
  return item;
}

/** @param {Element} item @param {boolean} open */
export async function setOpen(item, open) {
  const load = entries.get(item)?.children;
  if (!load) return;
  item.ariaExpanded = String(open);
  if (open && item.children.length === 1) {
    const list = element("ul", "");
    list.role = "group";
    item.append(list);
    await load(list);
  }
}

/** @param {HTMLElement} item */
function activate(item) {
  const action = entries.get(item)?.activate;
  return attempt(() => (action ? action(item) : setOpen(item, item.ariaExpanded === "false")));
}

/** The tree is one stop for the Tab key, and the arrows move within it. @param {HTMLElement} root */
export function makeTree(root) {
  root.role = "tree";
  root.tabIndex = 0;
  const shown = () => [...root.querySelectorAll("li")].filter((item) => item.checkVisibility());
  /** @param {Event} event */
  const itemOf = (event) => (event.target instanceof Element ? event.target.closest("li") : null);
  /** @type {HTMLElement | undefined} */
  let last;
  root.addEventListener("focusin", (event) => {
    const item = itemOf(event);
    if (item) {
      last = item;
      root.tabIndex = -1;
    } else {
      (last?.checkVisibility() ? last : shown()[0])?.focus();
    }
  });
  root.addEventListener("focusout", () => {
    root.tabIndex = 0;
  });
  root.addEventListener("click", (event) => {
    const item = itemOf(event);
    if (item) activate(item);
  });
  root.addEventListener("keydown", (event) => {
    const item = itemOf(event);
    if (!item) return;
    const items = shown();
    const at = items.indexOf(item);
    /** @type {Record<string, () => unknown>} */
    const keys = {
      ArrowDown: () => items[at + 1]?.focus(),
      ArrowUp: () => items[at - 1]?.focus(),
      ArrowRight: () => (item.ariaExpanded === "false" ? activate(item) : item.querySelector("li")?.focus()),
      ArrowLeft: () => (item.ariaExpanded === "true" ? activate(item) : item.parentElement?.closest("li")?.focus()),
      Home: () => items[0]?.focus(),
      End: () => items.at(-1)?.focus(),
      Enter: () => activate(item),
      " ": () => activate(item),
    };
    if (event.key in keys) {
      event.preventDefault();
      keys[event.key]?.();
    }
  });
}

/** A last entry that gives way to the next page. @param {HTMLElement} list @param {() => Promise<void>} more */
export function appendMore(list, more) {
  /** @param {HTMLElement} item */
  const activate = async (item) => {
    entries.delete(item);
    await more();
    if (item.nextElementSibling instanceof HTMLElement) item.nextElementSibling.focus();
    item.remove();
  };
  list.append(treeItem({ label: [element("span", "more", "more…")], activate }));
}
