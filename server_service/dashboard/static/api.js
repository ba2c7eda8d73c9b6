// Calls to the server. Addresses are relative, so the page works behind a proxy's path prefix.

const TOKEN_KEY = "truemean.read-token";
const TIMEOUT_MS = 60_000;

/** The server answered, but not with what was asked for. */
export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) != null;
export const setToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);

async function request(path, signal) {
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}` } : {};
  const response = await fetch(path, { headers, signal, cache: "no-store" });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.detail ?? `It answers HTTP ${response.status}.`);
}

export async function get(path, query = []) {
  const response = await request(`${path}?${new URLSearchParams(query)}`, AbortSignal.timeout(TIMEOUT_MS));
  return response.json();
}

/** Save a route's answer as a file. A plain link could not carry the token. */
export async function download(path, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await request(path)).blob());
  link.download = name;
  link.click();
  URL.revokeObjectURL(link.href);
}
