// The frame around every page: the session, the navigation, and which view an address shows.
//
// A view is an async function of { id, signal } that returns the page's elements. The signal is
// aborted when the reader leaves the page.

import { SESSION_ENDED, may, resumeSession, session, signIn, signOut } from "./api.js";
import { el, fill } from "./dom.js";
import { action } from "./parts/forms.js";
import { empty, fault, heading } from "./parts/page.js";
import { auditView } from "./views/audit.js";
import { datasetView } from "./views/dataset.js";
import { datasetsView } from "./views/datasets.js";
import { jobsView } from "./views/jobs.js";
import { keysView } from "./views/keys.js";
import { newDatasetView } from "./views/new-dataset.js";
import { ownersView } from "./views/owners.js";
import { scanView } from "./views/scan.js";
import { scansView } from "./views/scans.js";
import { signInView } from "./views/sign-in.js";
import { studyView } from "./views/study.js";
import { traceView } from "./views/trace.js";
import { verdictView } from "./views/verdict.js";
import { webhookView } from "./views/webhook.js";
import { webhooksView } from "./views/webhooks.js";

// A key needs one of a page's scopes. The gateway enforces them; this only spares a refusal.
const PAGES = [
  { path: "datasets", view: datasetsView, scopes: ["issue", "trace", "admin"], tab: "Datasets" },
  { path: "datasets/new(?:/(\\w+))?", view: newDatasetView, scopes: ["issue"] },
  { path: "datasets/(\\w+)", view: datasetView, scopes: ["issue", "trace", "admin"] },
  { path: "studies/(\\w+)", view: studyView, scopes: ["issue", "trace", "admin"] },
  { path: "trace", view: traceView, scopes: ["trace"], tab: "Trace" },
  { path: "trace/(\\w+)", view: verdictView, scopes: ["trace"] },
  { path: "scan", view: scansView, scopes: ["trace"], tab: "Scan" },
  { path: "scan/(\\w+)", view: scanView, scopes: ["trace"] },
  { path: "jobs", view: jobsView, scopes: ["issue", "trace"], tab: "Jobs" },
  { path: "owners", view: ownersView, scopes: ["admin"], tab: "Owners" },
  { path: "audit", view: auditView, scopes: ["admin"], tab: "Audit" },
  { path: "audit/(\\w+)", view: auditView, scopes: ["admin"] },
  { path: "webhooks", view: webhooksView, scopes: ["admin"], tab: "Webhooks" },
  { path: "webhooks/(\\w+)", view: webhookView, scopes: ["admin"] },
  { path: "keys", view: keysView, scopes: ["admin"], tab: "Keys" },
];

const main = document.querySelector("main");
let visit = null;

async function show(reason = "") {
  const first = !visit;
  visit?.abort();
  const { signal } = (visit = new AbortController());
  main.ariaBusy = "true";
  // A question about the page that is being left must not be answered on the next.
  for (const dialog of document.querySelectorAll("dialog.question")) dialog.close();
  let content;
  try {
    reason = (await enter(first)) ?? reason;
    content = session ? await open(currentPath(), signal) : signInView(reason, () => show());
  } catch (error) {
    content = [heading("This page could not be shown"), fault(error), wayBack()];
  }
  if (signal.aborted) return;
  drawFrame();
  fill(main, content).ariaBusy = "false";
  const title = main.querySelector("h1");
  document.title = `${title.textContent} · dyepack`;
  scrollTo(0, 0);
  // A screen reader is not told of a change of page, unless the focus moves.
  if (!first) title.focus({ preventScroll: true });
}

/** Use the link's token or else the cookie. Returns why a token was refused. */
async function enter(first) {
  const token = location.hash.match(/^#signin=(.*)/)?.[1];
  if (token !== undefined) history.replaceState(null, "", "#/datasets");
  if (first) await resumeSession();
  if (token) return signIn({ token }).catch((refusal) => refusal.message);
}

function open(path, signal) {
  for (const page of PAGES) {
    const match = path.match(`^${page.path}$`);
    if (!match) continue;
    if (may(...page.scopes)) return page.view({ id: match[1], signal });
    const needed = `It needs a key with the scope ${page.scopes.join(" or ")}.`;
    return [heading("Your key cannot open this page"), empty(needed, "Ask an admin for one.")];
  }
  return [heading("There is no such page"), wayBack()];
}

function drawFrame() {
  const tabs = session ? PAGES.filter((page) => page.tab && may(...page.scopes)) : [];
  const section = currentPath().split("/")[0].replace("studies", "datasets");
  fill(
    document.querySelector("nav"),
    tabs.map(({ path, tab }) =>
      el("a", { href: `#/${path}`, "aria-current": path === section && "page" }, tab),
    ),
  );
  fill(
    document.querySelector(".account"),
    session && [el("bdi", session.tenant), action("Sign out", signOut)],
  );
}

const currentPath = () => location.hash.replace(/^#\/?/, "") || "datasets";
const wayBack = () => el("p", el("a", { href: "./" }, "Go to your datasets"));

addEventListener("hashchange", () => show());
addEventListener(SESSION_ENDED, (event) => show(event.detail));
document.querySelector(".skip").addEventListener("click", (event) => {
  event.preventDefault();
  main.focus();
});
show();
