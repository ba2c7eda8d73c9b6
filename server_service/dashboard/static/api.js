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

export const sensorPath = (name) => `v1/sensors/${encodeURIComponent(name)}`;

async function request(address, token, { headers, ...options } = {}) {
  const authorization = token != null && { Authorization: `Bearer ${token}` };
  const response = await fetch(address, { ...options, headers: { ...headers, ...authorization }, cache: "no-store" });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.detail ?? `It answers HTTP ${response.status}.`);
}

/** In `query`, null leaves a key out, and a list repeats it. */
function read(path, query, options) {
  const pairs = Object.entries(query).flatMap(([key, value]) => [value ?? []].flat().map((each) => [key, each]));
  return request(`${path}?${new URLSearchParams(pairs)}`, sessionStorage.getItem(TOKEN_KEY), options);
}

export async function get(path, query = {}) {
  return (await read(path, query, { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();
}

/** Call an admin route. */
export async function send(method, path, token, body) {
  const content = body && { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const response = await request(path, token, { method, ...content, signal: AbortSignal.timeout(TIMEOUT_MS) });
  return response.status === 204 ? null : response.json();
}

/** Save a route's answer as a file. A plain link could not carry the token. */
export async function download(path, query, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await read(path, query)).blob());
  link.download = name;
  link.click();
  URL.revokeObjectURL(link.href);
}
