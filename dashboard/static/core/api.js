// The HTTP API. Every failure becomes an ApiError whose message can be shown as it is.

import { h } from "./dom.js";
import { getToken } from "./token.js";

const TIMEOUT_MS = 20000;

export class ApiError extends Error {
  /** Status 0 means that the service did not answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** A path whose inserted parts cannot escape their segment: path`/api/devices/${id}`. */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

async function request(method, url, body, patient) {
  const headers = {};
  if (getToken()) headers.Authorization = `Bearer ${getToken()}`;
  if (body !== undefined) headers["Content-Type"] = "application/json";
  const signal = patient ? null : AbortSignal.timeout(TIMEOUT_MS);
  const response = await fetch(url, { method, headers, body: JSON.stringify(body), signal }).catch(() => {
    throw new ApiError(0, "The service did not answer. Check that it is running, then try again.");
  });
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({}));
  throw new ApiError(
    response.status,
    typeof detail === "string" ? detail : `The service refused (${response.status}).`,
  );
}

/** `patient` waits without a limit, for work that takes as long as its recording is big. */
export async function api(method, url, body, { patient = false } = {}) {
  const text = await (await request(method, url, body, patient)).text();
  return text ? JSON.parse(text) : null;
}

/** Saves an answer as a file. A plain link could not carry the token. */
export async function download(url, name) {
  const address = URL.createObjectURL(await (await request("GET", url, undefined, true)).blob());
  h("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60000);
}

/**
 * Asks again `periodMs` after each answer, while the page is in view; with null, only once. Returns a function
 * that ends it.
 */
export function poll(url, periodMs, onAnswer, onFailure = () => {}) {
  let stopped = false;
  const ask = async () => {
    if (stopped) return;
    if (!document.hidden || periodMs === null) {
      await api("GET", url, undefined, { patient: periodMs === null }).then(
        (answer) => stopped || onAnswer(answer),
        (error) => stopped || onFailure(error),
      );
    }
    if (periodMs !== null) setTimeout(ask, periodMs);
  };
  ask();
  return () => (stopped = true);
}
