// One dataset: issuing and sharing copies, who has one, and its other releases.

import { get, may } from "../api.js";
import { el } from "../dom.js";
import { action } from "../parts/forms.js";
import { movesPicture } from "../parts/moves.js";
import { card, facts, heading, notice } from "../parts/page.js";
import { roles } from "../parts/roles.js";
import { carriersOf, kindOf, moment, pathOf, percent, summaryFacts } from "../wording.js";
import { askToDelete } from "./dataset/deletion.js";
import { issueForm, otherCautions } from "./dataset/issuing.js";
import { recipientsOf } from "./dataset/recipients.js";
import { releasesOf } from "./dataset/releases.js";
import { sharesOf } from "./dataset/sharing.js";
import { withdrawalsOf } from "./dataset/withdrawals.js";
import { checkOf } from "./study/contents.js";

let added = [];

/** Go to the study, or the first of the datasets, that a job has just made. */
export function showAdded(results) {
  added = results;
  location.hash = `#/${pathOf(results[0].dataset)}`;
}

/** The results that `showAdded` was given, once. */
export const takeAdded = () => added.splice(0);

export async function datasetView({ id, signal }) {
  const together = takeAdded();
  const dataset = await get(`v1/datasets/${id}`);
  const releases = await releasesOf(dataset, together, signal);
  const page = { dataset, releases, signal, onIssued: (issued) => copies.showIssued(issued) };
  const shares = may("issue") && (await sharesOf(page));
  const copies = may("issue", "trace") && (await recipientsOf(dataset, shares, signal));
  const named = ({ filename, warnings }) =>
    warnings
      .filter((text) => !together[0].warnings.includes(text))
      .map((text) => `${filename}: ${text}`);
  return [
    heading(dataset.filename, {
      back: { href: "#/datasets", label: "Datasets" },
      lead: [`${kindOf(dataset.summary)} · Owner: `, el("bdi", dataset.owner)],
      actions: may("admin") && [
        el("a.button", { href: `#/audit/${id}` }, "Its audit log"),
        action("Delete", () => askToDelete(dataset), { kind: "danger" }),
      ],
    }),
    dataset.study_name &&
      notice(
        "This file came in the study ",
        el("bdi", dataset.study_name),
        ". To issue all of that, open it in ",
        el("a", { href: "#/datasets" }, "the list of studies"),
        ".",
      ),
    otherCautions([...(together[0] ?? dataset).warnings, ...together.flatMap(named)]),
    may("issue") && card("Issue copies", await issueForm(page)),
    card("Who has a copy", copies.element ?? el("p", "This list needs the scope issue or trace.")),
    shares && card("Shared links", shares.element),
    may("issue") && card("Withdrawals", await withdrawalsOf(dataset.owner, signal)),
    releases.element && card("Releases", releases.element),
    card("What copies change", changesOf(dataset)),
    card(
      "About this dataset",
      about(dataset),
      roles({ ...dataset.summary, carriers: dataset.carriers }),
    ),
  ];
}

function changesOf(dataset) {
  const { filename: name, summary, passed_check, fault } = dataset;
  const moves = may("issue") && summary.columns?.some((column) => column.largest_move);
  return [
    checkOf([{ name, passed_check, faults: fault ? [fault] : [] }]),
    moves && movesPicture([{ name, dataset }]),
  ];
}

function about({ id, summary, settings, carriers, collection, created_at }) {
  const marked = carriers.includes("marks");
  const rate = settings.rate && `${percent(settings.rate)} of the points in each copy, on average`;
  return facts([
    ...summaryFacts(summary),
    ["Copies differ in", carriersOf(carriers)],
    ["Marks", marked ? rate : "None: no value is changed"],
    ["Scheme", marked && settings.scheme],
    ["Added", moment(created_at)],
    ["Dataset id", id],
    ["Collection", collection ?? "None: it is separate"],
  ]);
}
