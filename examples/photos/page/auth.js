// All that the page does with keycloak-js: signing in, entitlements, and the UMA challenge.
import Keycloak from "/keycloak-js/keycloak.js";
import KeycloakAuthorization from "/keycloak-js/keycloak-authz.js"; // "keycloak-js/authz" in a bundler

const { keycloakUrl, apiUrl } = await (await fetch("/settings.json")).json();
const keycloak = new Keycloak({ url: keycloakUrl, realm: "photo-albums", clientId: "photos-web" });
const authorization = new KeycloakAuthorization(keycloak);

export class Refused extends Error {}

/** Gives the user's name. The view that they asked for is kept across the trip to the sign-in page. */
export async function signIn() {
  if (!location.search) sessionStorage.view = location.hash;
  await keycloak.init({
    onLoad: "login-required",
    checkLoginIframe: false,
    responseMode: "query",
    redirectUri: `${location.origin}/`,
  });
  history.replaceState(null, "", `/${sessionStorage.view ?? ""}`);
  return keycloak.tokenParsed.preferred_username;
}

export const signOut = () => keycloak.logout();

/** The user's scopes on a resource. They only shape the menu: the API decides for itself. */
export async function scopesOn(resource) {
  const rpt = await rptOrNull(authorization.entitlement("photos-api", { permissions: [{ id: resource }] }));
  if (!rpt) return [];
  const claims = JSON.parse(atob(rpt.split(".")[1].replaceAll("-", "+").replaceAll("_", "/")));
  return claims.authorization.permissions.flatMap((permission) => permission.scopes ?? []);
}

/** Calls the API with the latest RPT. On a challenge, trades its ticket for a new RPT and tries again. */
export async function call(method, path, body) {
  await keepTokenFresh();
  let response = await send(authorization.rpt ?? keycloak.token, method, path, body);
  const ticket = ticketIn(response);
  if (ticket) {
    const rpt = await trade(ticket, { submitRequest: false });
    if (!rpt) throw new Refused("You do not have access to this.");
    response = await send(rpt, method, path, body);
  }
  if (response.ok) return response.status === 204 ? null : response.json();
  const { detail } = await response.json().catch(() => ({}));
  const message = typeof detail === "string" ? detail : `The API answered ${response.status}.`;
  if (response.status === 401) throw new Error(`${message} Reload the page to sign in again.`);
  throw response.status === 403 ? new Refused(message) : new Error(message);
}

/** A denied ticket leaves a request for the owner. Gives true if access was there already. */
export async function requestAccess(path) {
  await keepTokenFresh();
  const ticket = ticketIn(await send(keycloak.token, "GET", path));
  if (!ticket) throw new Error("There is no such album.");
  return Boolean(await trade(ticket, { submitRequest: true }));
}

async function keepTokenFresh() {
  const refreshed = await keycloak.updateToken(30).catch(() => {
    throw new Error("Your session could not be renewed. Reload the page to sign in again.");
  });
  if (refreshed) authorization.rpt = null; // So an RPT is always younger than the token, and never expired.
}

function send(token, method, path, body) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  return fetch(apiUrl + path, { method, headers, body: JSON.stringify(body), cache: "no-store" }).catch(() => {
    throw new Error("The API cannot be reached. Try again in a moment.");
  });
}

// The API is on another origin. The enforcer exposes this header, or a script could not read it.
const ticketIn = (response) => response.headers.get("WWW-Authenticate")?.match(/^UMA .*ticket="([^"]+)"/)?.[1];

// An incremental RPT would grow with every album, and keep permissions that were revoked.
const trade = (ticket, options) =>
  rptOrNull(authorization.authorize({ ticket, incrementalAuthorization: false, ...options }));

// The library's `then` takes three callbacks: granted, denied and failed. A plain `await` would miss the last.
const rptOrNull = (request) =>
  new Promise((resolve, reject) => {
    const fail = () => reject(new Error("The authorization server gave no answer. Reload the page."));
    request.then(resolve, () => resolve(null), fail);
  });
