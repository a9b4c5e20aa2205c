// The public API, called with the operator's key.

const STORED = "access-gateway-key";

export const key = {
  get: () => sessionStorage.getItem(STORED),
  set: (value) => sessionStorage.setItem(STORED, value),
  forget: () => sessionStorage.removeItem(STORED),
};

export class Problem extends Error {
  constructor(status, body) {
    super(body.detail ?? `The gateway answered ${status}.`);
    this.status = status;
  }
}

async function send(method, path, query = {}) {
  const headers = { Authorization: `Bearer ${key.get()}` };
  const response = await fetch(`v1/${path}?${new URLSearchParams(query)}`, { method, headers });
  if (!response.ok) throw new Problem(response.status, await response.json().catch(() => ({})));
  return response;
}

export const get = async (path, query) => (await send("GET", path, query)).json();
export const post = async (path) => (await send("POST", path)).json();

// EventSource cannot send a key, so the stream is read by hand.
export async function* events(after, onOpen) {
  const response = await send("GET", "events/stream", { after });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  onOpen();
  for (let rest = "", chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    yield lines.filter((line) => line.startsWith("data: ")).map((line) => JSON.parse(line.slice(6)));
  }
}
