// Chooses the page from the address's fragment. A page is told by a signal when it is left.

import { accountPage, loginPage } from "./account.js";
import { get, identity } from "./api.js";
import { h, sentence, show } from "./dom.js";
import { homePage, simulatorPage } from "./home.js";
import { jobPage } from "./job.js";
import { schedulePage } from "./schedule.js";

const PAGES = { "": homePage, simulator: simulatorPage, schedule: schedulePage, jobs: jobPage };
let session = null;
let leaving = new AbortController();

function drawNavigation(current) {
  const links = [["", "Jobs"], ["simulator", "Simulator"], ["schedule", "Schedule"]];
  if (session.user) links.push(["account", "Account"]);
  show(document.querySelector("nav"), (!session.login || session.user) && links.map(([name, text]) =>
    h("a", { href: `#/${name}`, "aria-current": name === current && "page" }, text)));
}

function reload() {
  session = null;
  route();
}

/** The log-in may have run out, been turned on, or changed in another tab. */
async function checkSession() {
  const before = JSON.stringify(session), now = await get("/session");
  if (session && JSON.stringify(session) === before && JSON.stringify(now) !== before) {
    if (session.user && now.user) history.replaceState(null, "", location.hash.replace(/jobs.*/, "") || "#/");
    session = now;
    route();
  }
}

async function route() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const [name = "", ...words] = location.hash.slice(2).split("/");
  const main = h("div.page");
  show(document.querySelector("main"), main);
  document.title = "MoDern";
  scrollTo(0, 0);
  try {
    session ??= await get("/session", signal);
    if (session.user) identity["X-Modern-User"] = session.user;
    drawNavigation(name === "jobs" ? "" : name);
    let page = Object.hasOwn(PAGES, name) ? PAGES[name] : homePage;
    if (name === "account" && session.user) page = accountPage;
    if (session.login && !session.user) page = loginPage;
    await page({ main, words, signal, session, reload });
  } catch (error) {
    if (signal.aborted) return;
    main.append(h("p.error", { role: "alert" }, sentence(error.message)),
      h("p", {}, h("a", { href: "#/", onclick: reload }, "Back to your jobs")));
  }
}

addEventListener("hashchange", route);
for (const kind of ["loggedout", "focus"]) addEventListener(kind, () => checkSession().catch(() => {}));
// A file that misses the drop zone must not replace the page.
for (const kind of ["dragover", "drop"]) addEventListener(kind, (event) => event.preventDefault());
route();
