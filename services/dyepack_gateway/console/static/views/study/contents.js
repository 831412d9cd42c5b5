// The parts of a study's page that a dataset's page does not have.

import { get } from "../../api.js";
import { el, fill } from "../../dom.js";
import { action } from "../../parts/forms.js";
import { cautions, disclosure, facts, fault, when } from "../../parts/page.js";
import { keysIn, keysTable, roles } from "../../parts/roles.js";
import { briefFacts, carriersOf, counted, size, whole } from "../../wording.js";
import { tablesOf } from "../adding/shares.js";

// Working out a share reads each file's plan, so for a larger study it waits to be asked.
const MOST_UNASKED = { files: 50, size: 50e6 };
const MOST_TABLES_LISTED = 8;
const MOST_FILES_LISTED = 20;

/** The releases of the study's collection, newest first. */
export async function timelineOf({ id, owner, collection }) {
  const element = el("ol.timeline");
  const entry = (one) =>
    el(
      "li",
      { "aria-current": one.id === id && "true" },
      one.id === id
        ? [when(one.created_at), " (this one)"]
        : el("a", { href: `#/studies/${one.id}` }, when(one.created_at)),
      el(
        "small",
        el("bdi", one.name),
        ` · ${counted(one.files, "file")}, ${size(one.size)} · `,
        counted(one.recipients, "recipient"),
      ),
    );
  const refresh = async () => {
    const { items } = await get("v1/studies", { owner, limit: 1000 });
    const own = items.filter((one) => one.collection === collection);
    own.sort((a, b) => b.created_at.localeCompare(a.created_at));
    fill(element, own.map(entry));
    return own;
  };
  const [latest = { id }] = await refresh();
  return { element, refresh, latest };
}

/** The column of the list of recipients that gives each one's share and forecast. */
export function shareColumns(study, { tables }) {
  const isSmall = study.files <= MOST_UNASKED.files && study.size <= MOST_UNASKED.size;
  let queue = Promise.resolve();
  const cell = ({ recipient }) => {
    const element = el("div");
    const load = async () => {
      const share = await get(`console/shares/${study.id}`, { recipient });
      fill(element, described(share, tables.length));
    };
    if (!isSmall)
      return fill(
        element,
        action("Work it out", load, { label: `Work out the share of ${recipient}` }),
      );
    // One at a time, so that a long list leaves the gateway free for others.
    queue = queue.then(load).catch((error) => fill(element, fault(error)));
    return fill(element, el("span.quiet", "Working it out…"));
  };
  return { "Share and forecast": cell };
}

function described({ people, tables, advice, is_thin: isThin }, count) {
  const isWhole = tables.length === count && tables.every(({ columns }) => !columns);
  const listed = tablesOf(
    tables.slice(0, MOST_TABLES_LISTED).map(({ name, columns }) => [name, columns]),
  );
  const reach = isWhole
    ? "every table and column"
    : `${whole(tables.length)} of ${counted(count, "table")}`;
  return [
    el("div", el("strong", `${counted(people, "person", "people")}, ${reach}`)),
    !isWhole && listed,
    el(
      isThin ? "p.thin" : "p.quiet",
      advice ?? "It has no marks, so only its ids or its order can trace it.",
    ),
  ];
}

/** `tables` each have a `name`, `passed_check`, and their `faults`. */
export function checkOf(tables) {
  const faults = tables.flatMap(({ name, faults }) =>
    faults.map((text) => `${name} failed its check: ${text}.`),
  );
  if (faults.length) return faults.map((message) => fault({ message }));
  const unchecked = tables.filter((table) => !table.passed_check).map((table) => table.name);
  if (unchecked.length)
    return cautions([
      `No trial copy of ${unchecked.join(", ")} has been checked yet. One is, at the next issue.`,
    ]);
  return el(
    "div.notice.good",
    el("strong", "The check passed. "),
    `A trial copy${tables.length > 1 ? " of each table" : ""} was read back, `,
    `and differed from the original only as planned.`,
  );
}

export function tablesAndKeys({ keys, tables, passed }) {
  const section = ({ name, files, dataset }) =>
    disclosure(
      el("bdi", name),
      facts([
        ["Partitions", files > 1 && `${whole(files)}. These facts are the largest one’s.`],
        ...briefFacts(dataset.summary),
        ["Copies differ in", carriersOf(dataset.carriers)],
        ["Dataset", el("a", { href: `#/datasets/${dataset.id}` }, el("bdi", dataset.filename))],
      ]),
      roles({ ...dataset.summary, carriers: dataset.carriers, keys: keysIn(keys, name) }),
      cautions(dataset.warnings),
    );
  const more = passed.length - MOST_FILES_LISTED;
  return [
    keysTable(keys),
    el("div.tables", tables.map(section)),
    passed.length > 0 &&
      el(
        "p.quiet",
        "Copied as they are: ",
        passed.slice(0, MOST_FILES_LISTED).map((path, at) => [at > 0 && ", ", el("bdi", path)]),
        more > 0 && ` and ${whole(more)} more`,
      ),
  ];
}
