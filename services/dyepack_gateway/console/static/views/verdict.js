// One trace: its progress, and then its verdict, in the same words as the evidence report.

import { get, save } from "../api.js";
import { el } from "../dom.js";
import { evidenceChart } from "../parts/evidence-chart.js";
import { action, saving } from "../parts/forms.js";
import { table } from "../parts/listing.js";
import { outcomePage } from "../parts/outcome.js";
import { card, facts, linked, named, notice, publicKey } from "../parts/page.js";

export const BUNDLE_DISCLOSES =
  "A bundle discloses the sites that were tested, the marks of the accused, and personal data. " +
  "Give it only to those who must check the verdict.";
/** The text that was pasted for each trace, by its id. The gateway keeps no leak. */
export const pastedLeaks = new Map();

export async function verdictView({ id, signal }) {
  const page = {
    title: "Verdict",
    back: { href: "#/trace", label: "Trace a leak" },
    failed: "No verdict to show",
    retry: "Trace another file",
    async conclude() {
      const said = await get(`console/explanations/${id}`);
      const details = detailsOf(id, said);
      return { exports: exportsOf(id, said), headline: verdictOf(said), details };
    },
  };
  const [heading, headline, details] = await outcomePage({ id, signal }, page);
  return [heading, headline, pastedIn(id), details];
}

const pastedIn = (id) =>
  pastedLeaks.has(id) &&
  notice(
    el(
      "p",
      "The evidence is about the very bytes that you pasted. ",
      "They are gone once this tab is reloaded.",
    ),
    action("Save the pasted leak", () => save(pastedLeaks.get(id), `leak-${id}.txt`)),
  );

function exportsOf(id, { chart }) {
  const path = `v1/attributions/${id}`;
  return [
    el("a.button.primary", { href: `${path}/report`, target: "_blank" }, "Open the report"),
    saving("Save the report", `${path}/report`, `evidence-${id}.html`),
    chart && saving("Save the ranking as CSV", `${path}/ranking.csv`, `ranking-${id}.csv`),
  ];
}

function verdictOf({ verdict, label, headline, assurance }) {
  return el(
    `section.verdict.${verdict}`,
    el("p.label", label),
    el("p.headline", headline),
    el("p", assurance),
  );
}

function bundleOf(id) {
  return card(
    "Evidence that others can check",
    el(
      "p",
      "The signed bundle holds this verdict, the report and the receipts. Anybody can check it " +
        "with ",
      el("code", "dyepack verify"),
      " and ",
      publicKey("your public key"),
      ".",
    ),
    el("div.notice.caution", BUNDLE_DISCLOSES),
    saving("Save the bundle", `v1/attributions/${id}/bundle`, `evidence-${id}.zip`),
  );
}

function detailsOf(id, { accused, reasons, advice, chart, carriers, meaning, leak, method }) {
  const bullets = (title, lines) =>
    lines.length > 0 && [
      el("h2", title),
      el(
        "ul",
        lines.map((line) => el("li", linked(line))),
      ),
    ];
  const pairs = (entries) =>
    entries.map(({ term, text }) => [
      term,
      term === "Dataset id" ? [named(text), el("small", ` ${text}`)] : text,
    ]);
  const issued = {
    Recipient: (one) => el("bdi", one.recipient),
    "Shown in": (one) => one.coverage,
    "Copy issued": (one) => one.issued,
  };
  const carried = {
    Carrier: (one) => one.carrier,
    Score: (one) => one.score,
    Found: (one) => [one.summary, one.places.map((place) => el("div", el("bdi", place)))],
  };
  const carriedBy = ({ recipient }) => [
    el("h3", "The copy issued to ", el("bdi", recipient)),
    table(
      carried,
      carriers.filter((one) => one.recipient === recipient),
    ),
  ];
  return [
    reasons.length + advice.length > 0 &&
      card(
        null,
        bullets(accused.length ? "Bear in mind" : "Why", reasons),
        bullets("What would help", advice),
      ),
    chart &&
      card(
        "The evidence",
        el("p.quiet", "Each step of 1 in the score is ten times harder to reach by luck."),
        evidenceChart(chart),
      ),
    carriers.length > 0 && card("What each carrier gave", accused.map(carriedBy)),
    accused.length > 0 && card("Whose copy it was", table(issued, accused)),
    bundleOf(id),
    meaning.length > 0 &&
      card(
        "What the bound means, and what it does not",
        el(
          "dl.meaning",
          meaning.map(({ term, text }) => el("div", el("dt", term), el("dd", text))),
        ),
      ),
    card("The leak and the method", facts(pairs([...leak, ...method]))),
  ];
}
