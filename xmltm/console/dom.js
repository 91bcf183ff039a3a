// Building the page. Whatever comes from the server is appended as a text node, never parsed as HTML.

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
export function byId(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page lacks #${id}`);
  return found;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** Runs an action, and shows its failure in the header. @param {() => unknown} action */
export async function attempt(action) {
  const notice = byId("notice", HTMLElement);
  try {
    notice.textContent = "";
    await action();
  } catch (error) {
    notice.textContent = error instanceof Error ? error.message : String(error);
  }
}

/** @param {string} id @param {() => unknown} action */
export function onClick(id, action) {
  byId(id, HTMLButtonElement).addEventListener("click", () => attempt(action));
}

/** @param {string} question @param {"text" | "password"} type @returns {Promise<string | null>} */
export function ask(question, type) {
  const dialog = byId("ask", HTMLDialogElement);
  const reply = byId("reply", HTMLInputElement);
  byId("question", HTMLElement).textContent = question;
  Object.assign(reply, { type, value: "" });
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue ? reply.value : null), { once: true });
  });
}

/** @param {string} name @returns {Promise<boolean>} */
export function confirmReplacing(name) {
  const dialog = byId("replace", HTMLDialogElement);
  byId("replaced", HTMLElement).textContent = name;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "replace"), { once: true });
  });
}

/** @param {string} text @param {number} length */
export function shorten(text, length) {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

/** @param {number} bytes */
export function size(bytes) {
  if (bytes < 1e3) return `${bytes} B`;
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
