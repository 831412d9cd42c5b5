// One scan: its progress, and then each file in which it found the tenant's data.

import { get, may } from "../api.js";
import { el, fill } from "../dom.js";
import { action, saving } from "../parts/forms.js";
import { PAGE_SIZE, table } from "../parts/listing.js";
import { outcomePage } from "../parts/outcome.js";
import { card, cautions, named, publicKey } from "../parts/page.js";
import { capitalised, counted, whole } from "../wording.js";
import { BUNDLE_DISCLOSES } from "./verdict.js";

export const scanView = (route) =>
  outcomePage(route, {
    title: "Scan",
    back: { href: "#/scan", label: "Scan for leaks" },
    failed: "No findings to show",
    retry: "Scan other files",
    async conclude() {
      const scan = await get(`v1/scans/${route.id}`);
      const details = [cautions(scan.warnings), findingsOf(scan), skippedIn(scan)];
      return { exports: exportsOf(scan), headline: outcomeOf(scan), details };
    },
  });

function exportsOf({ id, findings }) {
  const path = `v1/scans/${id}`;
  return [
    saving("Save the report", `${path}/report`, `scan-${id}.html`),
    saving("Save as SARIF", `${path}/sarif`, `scan-${id}.sarif`),
    may("issue") &&
      findings.length > 0 &&
      saving("Save the list of people", `${path}/people`, `people-${id}.csv`),
  ];
}

function outcomeOf({ outcome, files, findings, skipped, false_accusation: bound }) {
  const headlines = {
    found: `Your data is in ${whole(findings.length)} of ${counted(files, "file")}.`,
    incomplete: `Nothing was found, but ${counted(skipped.length, "file")} could not be cleared.`,
    clean: `None of your data was found in ${counted(files, "file")}.`,
  };
  const accuses = findings.some(({ accused }) => accused.length);
  const odds = `1 in ${whole(Math.floor(1 / bound + 1e-6))}`;
  return el(
    accuses ? "section.verdict.attributed" : "section.verdict",
    el("p.label", capitalised(outcome)),
    el("p.headline", headlines[outcome]),
    el(
      "p",
      accuses
        ? `The chance that this scan names any innocent recipient is at most ${odds}.`
        : "Nobody is accused.",
    ),
  );
}

function findingsOf({ findings }) {
  const coverageOf = (name, coverage) => coverage.find((one) => one.recipient === name)?.summary;
  const columns = {
    File: ({ path, commit, datasets }) => [
      el("bdi", path),
      commit && el("small", `commit ${commit.slice(0, 12)}`),
      el(
        "small",
        "from ",
        datasets.map((id, at) => [at > 0 && ", ", named(id)]),
      ),
    ],
    "Issued to": ({ accused, coverage }) =>
      accused.length
        ? accused.map((name) =>
            el("div", el("strong", el("bdi", name)), el("small", coverageOf(name, coverage))),
          )
        : el("span.quiet", "Nobody is accused"),
    People: ({ people }) => whole(people),
    "": ({ path, attribution: id }) => [
      el("a.button", { href: `#/trace/${id}`, "aria-label": `Verdict on ${path}` }, "Verdict"),
      el(
        "a.button",
        {
          href: `v1/attributions/${id}/report`,
          target: "_blank",
          "aria-label": `Report on ${path}`,
        },
        "Report",
      ),
      saving("Bundle", `v1/attributions/${id}/bundle`, `evidence-${id}.zip`, {
        label: `Bundle for ${path}`,
      }),
    ],
  };
  return (
    findings.length > 0 &&
    card(
      "Findings",
      growing(columns, findings),
      el("div.notice.caution", BUNDLE_DISCLOSES, " ", publicKey("Your public key"), " checks it."),
    )
  );
}

function skippedIn({ skipped }) {
  const columns = { File: ({ path }) => el("bdi", path), Why: ({ reason }) => capitalised(reason) };
  return skipped.length > 0 && card("Not cleared", growing(columns, skipped));
}

/** A table that shows one page of its items, until all are asked for. */
function growing(columns, items) {
  const element = el("div", table(columns, items.slice(0, PAGE_SIZE)));
  const showAll = () => fill(element, table(columns, items));
  if (items.length > PAGE_SIZE) element.append(action(`Show all ${whole(items.length)}`, showAll));
  return element;
}
