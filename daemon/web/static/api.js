// The HTTP API, and the bench's token. The token is kept for this tab alone.

import { ask, el, field, muted } from "./dom.js";

const TOKEN = "temcal.token";

export function takeTokenFromAddress() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token === null) return;
  keepToken(token);
  history.replaceState(null, "", location.pathname);
}

// A header holds bytes.
const keepToken = (token) =>
  sessionStorage.setItem(TOKEN, String.fromCharCode(...new TextEncoder().encode(token.trim())));

async function request(path, options = {}) {
  const token = sessionStorage.getItem(TOKEN);
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  let response;
  try {
    response = await fetch(`api/${path}`, { ...options, headers });
  } catch (error) {
    throw error.name === "AbortError" ? error : new Error("The daemon does not answer.");
  }
  if (response.ok) return response;
  const said = await response.json().catch(() => ({}));
  const error = new Error(said.error ?? `The server answered ${response.status}.`);
  throw Object.assign(error, { status: response.status });
}

const address = (path, query) => (query ? `${path}?${new URLSearchParams(query)}` : path);

export async function get(path, query, signal) {
  return (await request(address(path, query), { signal })).json();
}

/** Asks for the token until it is the right one. */
export async function unlock() {
  let complaint = "";
  while (!(await get("access")).change) {
    const input = el("input", {
      name: "token",
      type: "password",
      required: true,
      autocomplete: "off",
    });
    const where = muted("It is in the file `token` in the bench's data folder.");
    const content = [
      complaint && el("p", { role: "alert" }, complaint),
      field("Token", input),
      where,
    ];
    keepToken((await ask("This needs the bench's token", content, "Unlock")).token);
    complaint = "That is not the token.";
  }
}

export async function post(path, body = {}) {
  await unlock();
  return (await request(path, { method: "POST", body: JSON.stringify(body) })).json();
}

export async function download(path, query) {
  const response = await request(address(path, query));
  const name = /filename="(.+)"/.exec(response.headers.get("Content-Disposition"))[1];
  const href = URL.createObjectURL(await response.blob());
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
