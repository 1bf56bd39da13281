// The views. Each gives a heading and what goes under it.
import { Refused, call, requestAccess, scopesOn, signIn, signOut } from "/auth.js";

const MENU = [
  { scope: "browse", href: "#/albums", label: "Albums" },
  { scope: "create", href: "#/new", label: "New album" },
  { scope: "share", href: "#/sharing", label: "Sharing" },
];
const BADGES = {
  yours: ["Yours", "good"],
  shared: ["Shared with you", "good"],
  requested: ["Requested", "wait"],
  private: ["Private", ""],
};

const $ = (selector) => document.querySelector(selector);

/** Children go in as nodes or as text, never as HTML, so a title or a name cannot become markup. */
function el(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

const hint = (text) => el("p", { className: "muted" }, text);
const report = (error) => $("#problem").replaceChildren(el("p", { className: "notice bad" }, error.message));
const button = (label, className, action) =>
  el("button", { className, onclick: () => action().catch(report) }, label);

async function albumList(query) {
  const search = query.get("search") ?? "";
  const page = Number(query.get("page") ?? 1);
  const at = (search, page) => `/albums?${new URLSearchParams({ search, page })}`;
  const { albums, more } = await call("GET", at(search, page));

  const input = el("input", { type: "search", value: search, maxLength: 80, ariaLabel: "Search by title" });
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = at(input.value, 1);
  };
  const pageLink = (label, page) => el("a", { className: "button", href: `#${at(search, page)}` }, label);
  return [
    "Albums",
    el("form", { className: "search", role: "search", onsubmit }, input, el("button", {}, "Search")),
    albums.length
      ? el("ul", { className: "tiles" }, ...albums.map(albumCard))
      : hint(search ? `No title contains “${search}”.` : "There are no albums yet."),
    el("p", { className: "row" }, page > 1 && pageLink("Previous", page - 1), more && pageLink("Next", page + 1)),
  ];
}

function albumCard({ id, title, owner, access }) {
  const [label, tone] = BADGES[access];
  return el("li", { className: "card" },
    el("h2", {}, el("a", { href: `#/albums/${id}` }, title)),
    el("p", { className: "row" },
      el("span", { className: "muted" }, `By ${owner}`),
      el("span", { className: `badge ${tone}` }, label)));
}

async function album(path) {
  try {
    const { title, owner, photos } = await call("GET", path);
    return [title, hint(`By ${owner}`), el("div", { className: "tiles" }, ...photos.map(photo))];
  } catch (error) {
    if (error instanceof Refused) return refusal(path);
    throw error;
  }
}

function photo(hue, index) {
  const picture = el("div", { className: "photo", role: "img", ariaLabel: `Photo ${index + 1}` });
  picture.style.setProperty("--hue", hue);
  return picture;
}

function refusal(path) {
  const ask = button("Request access", "primary", async () => {
    if (await requestAccess(path)) return show();
    const sent = el("p", { className: "notice wait", tabIndex: -1 }, "Request sent. It waits for the owner.");
    ask.replaceWith(sent);
    sent.focus();
  });
  return ["This album is private", hint("Its owner decides who sees it."), ask];
}

function newAlbum() {
  const input = el("input", { id: "title", required: true, maxLength: 80, autocomplete: "off" });
  const problem = el("p", { id: "title-problem", className: "error", role: "alert" });
  input.setAttribute("aria-describedby", problem.id);
  const onsubmit = async (event) => {
    event.preventDefault();
    try {
      location.hash = `/albums/${(await call("POST", "/albums", { title: input.value })).id}`;
    } catch (error) {
      problem.textContent = error.message;
      input.ariaInvalid = "true";
      input.focus();
    }
  };
  return [
    "New album",
    hint("Everyone sees its title. Only you, and those whom you approve, see its photos."),
    el("form", { className: "card", onsubmit },
      el("div", { className: "field" }, el("label", { htmlFor: "title" }, "Title"), input, problem),
      el("button", { className: "primary" }, "Create album")),
  ];
}

async function sharing() {
  const shares = await call("GET", "/shares");
  shares.sort((a, b) => a.album.localeCompare(b.album) || a.user.localeCompare(b.user));
  const section = (heading, none, rows) =>
    el("section", { className: "card" },
      el("h2", {}, heading),
      rows.length ? el("ul", { className: "shares" }, ...rows.map(shareRow)) : hint(none));
  return [
    "Sharing",
    hint("Who asks for your albums, and whom you approved."),
    section("Requests", "No request is waiting.", shares.filter((share) => !share.granted)),
    section("Approved", "You share no album.", shares.filter((share) => share.granted)),
  ];
}

function shareRow({ id, album, user, granted }) {
  const action = (label, className, method) =>
    Object.assign(button(label, className, () => call(method, `/shares/${id}`).then(show)), {
      ariaLabel: `${label} ${user}, ${album}`,
    });
  return el("li", { className: "row" },
    el("span", {}, el("strong", {}, user), granted ? " was approved for " : " asks for ", el("strong", {}, album)),
    el("span", { className: "row" },
      !granted && action("Approve", "primary", "PUT"),
      action(granted ? "Revoke" : "Deny", "danger", "DELETE")));
}

async function viewAt(path, query) {
  if (path === "/new") return newAlbum();
  if (path === "/sharing") return sharing();
  return /^\/albums\/[\w-]+$/.test(path) ? album(path) : albumList(new URLSearchParams(query));
}

async function show() {
  const hash = location.hash;
  const [path, query] = (hash.slice(1) || "/albums").split("?");
  const [title, ...content] = await viewAt(path, query).catch((error) => [
    error instanceof Refused ? "No access" : "Something went wrong",
    hint(error.message),
  ]);
  if (hash !== location.hash) return; // The user has moved on meanwhile.
  const heading = el("h1", { tabIndex: -1 }, title);
  $("#problem").replaceChildren();
  $("#view").replaceChildren(heading, ...content);
  for (const link of $("nav").children) link.ariaCurrent = link.hash === `#${path}` ? "page" : null;
  document.title = `${title} · Photos`;
  heading.focus();
}

try {
  const username = await signIn();
  $("#account").append(el("span", { className: "muted" }, username), button("Sign out", "", signOut));
  const scopes = await scopesOn("Gallery");
  const allowed = MENU.filter(({ scope }) => scopes.includes(scope));
  $("nav").append(...allowed.map(({ href, label }) => el("a", { href }, label)));
  addEventListener("hashchange", show);
  await show();
} catch (error) {
  $("#view").replaceChildren();
  report(error instanceof Error ? error : new Error("Signing in failed. Reload the page to try again."));
}
