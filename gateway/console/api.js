// The public API, called with the operator's key.

const STORED = "access-gateway-key";
// A write that waits for a silent target takes some seconds. Nothing takes this long but a gateway that hangs.
const PATIENCE = 70_000;
// Seconds for which a write waits for the targets.
export const WAIT = 4;

export const key = {
  get: () => sessionStorage.getItem(STORED),
  set: (value) => sessionStorage.setItem(STORED, value),
  forget: () => sessionStorage.removeItem(STORED),
};

// Something that the gateway has refused, or the console on its behalf. Any other error is a lack of an answer.
export class Problem extends Error {
  constructor(status, message) {
    super(message ?? `The gateway answered ${status}`);
    this.status = status;
  }
}

export const path = (...parts) => parts.map(encodeURIComponent).join("/");
export const queryOf = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value != null && value !== ""));

// The reply's `etag` is its header of that name.
export async function call(method, route, { query = {}, body, headers, patience = PATIENCE } = {}) {
  const response = await fetch(`v1/${route}?${queryOf(query)}`, {
    method,
    headers: { Authorization: `Bearer ${key.get()}`, ...headers },
    body: body && JSON.stringify(body),
    cache: "no-store",
    signal: AbortSignal.timeout(patience),
  });
  if (response.ok) return { ...(await response.json()), etag: response.headers.get("ETag") };
  const problem = await response.json(); // A proxy's own error page fails here, and counts as no answer.
  throw new Problem(response.status, problem.detail);
}

export const get = (route, query) => call("GET", route, { query });
export const write = (method, route, body, headers) => call(method, route, { query: { wait: WAIT }, body, headers });

export async function* pages(route, query, cursorName = "cursor") {
  for (let cursor; ; ) {
    const page = await get(route, { ...query, limit: 1000, [cursorName]: cursor });
    yield page;
    if (!(cursor = page.next_cursor)) return;
  }
}
