// Sells one lamp in a transaction, and starts over if it must.   usage: node retry.mjs COLLECTION_URL

const collection = process.argv[2];
const ATTEMPTS = 8;
const LANGUAGE = "xquery-3.1";

class Problem extends Error {
  /** @param {{code: string, detail: string, retryable: boolean}} problem */
  constructor({ code, detail, retryable }) {
    super(`${code}: ${detail}`);
    this.retryable = retryable;
  }
}

/** @param {string} path @param {object} body */
async function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  const response = await fetch(`${collection}/${path}`, { method: "POST", headers, body: JSON.stringify(body) });
  if (!response.ok) throw new Problem(await response.json());
  return response.json();
}

/** @param {(txn: string) => Promise<void>} work */
async function transact(work) {
  for (let attempt = 1; ; attempt++) {
    const { id } = await post("transactions");
    try {
      await work(id);
      return await post(`transactions/${id}/commit`);
    } catch (error) {
      await post(`transactions/${id}/rollback`).catch(() => {});
      if (!(error instanceof Problem && error.retryable) || attempt === ATTEMPTS) throw error;
      await new Promise((wake) => setTimeout(wake, Math.random() * 10 * 2 ** attempt));
    }
  }
}

await transact(async (txn) => {
  const stock = "//item[@id = $id]/stock";
  const found = await post(`query?txn=${txn}&for_update=true`, {
    expression: `xs:integer(${stock})`,
    language: LANGUAGE,
    variables: { id: "lamp" },
  });
  const left = found.items[0].value - 1;
  if (left < 0) throw new Error("sold out");
  await post(`update?txn=${txn}`, {
    expression: `replace value of node ${stock} with $left`,
    language: LANGUAGE,
    variables: { id: "lamp", left },
  });
});
console.log("sold");
