// The audit log. With an id in its address, it opens on that dataset's entries.

import { get } from "../api.js";
import { el } from "../dom.js";
import { field, form, input, select } from "../parts/forms.js";
import { Listing } from "../parts/listing.js";
import { card, empty, heading, when } from "../parts/page.js";
import { duration, pathOf } from "../wording.js";

const ACTIONS = [
  ["", "Any"],
  ["dataset", "Datasets added or deleted"],
  ["study.deleted", "Studies deleted"],
  ["copies.issued", "Copies issued"],
  ["copy.downloaded", "Copies downloaded"],
  ["share", "Links shared, accepted or revoked"],
  ["link.created", "Direct links made"],
  ["links.revoked", "All of a recipient’s links revoked"],
  ["changes.downloaded", "Changes downloaded"],
  ["ids.downloaded", "Ids downloaded"],
  ["withdrawal", "Withdrawals"],
  ["leak.traced", "Leaks traced"],
  ["scan.started", "Scans started"],
  ["people.downloaded", "Lists of people downloaded"],
  ["bundle.downloaded", "Bundles downloaded"],
  ["owner.erased", "Owners erased"],
  ["model.deleted", "Panels deleted"],
  ["job.cancelled", "Jobs cancelled"],
  ["session.started", "Sign-ins"],
  ["key", "Keys"],
  ["webhook", "Webhooks"],
  ["tenant.updated", "Settings changed"],
];
// What is done through a link is logged under the key that made it, whose holder did not do it.
const ACTORS = { key: "The API", session: "The console", link: "A link’s holder" };
// The details that are lengths of time, each with the seconds in its unit.
const SECONDS_IN = { expires_in: 1, grace_seconds: 1, days: 86400 };

export async function auditView({ id, signal }) {
  const listed = async (path, query) => (await get(path, { ...query, limit: 1000 })).items;
  const [studies, files, keys, deletions] = await Promise.all([
    listed("v1/studies"),
    listed("v1/datasets"),
    listed("v1/keys"),
    listed("v1/audit", { action: "dataset.deleted" }),
  ]);
  const datasets = [...studies.map((study) => ({ ...study, filename: study.name })), ...files];
  const names = new Map([
    ...datasets.map((dataset) => [dataset.id, `${dataset.filename} (${dataset.owner})`]),
    ...keys.map((key) => [key.id, key.name || key.id]),
  ]);
  const named = (key) => el("bdi", `“${names.get(key) ?? key}”`);
  const entries = new Listing({
    path: "v1/audit",
    query: { dataset: id },
    signal,
    whenEmpty: empty("No such entries", "Try fewer filters. In a name, capitals count."),
    columns: {
      Action: ({ action }) => action,
      When: ({ at }) => when(at),
      By: ({ key, via }) => [
        ACTORS[via],
        el("small", via === "link" ? "link made with the key " : "with the key ", named(key)),
      ],
      Details: (entry) => detailsOf(entry, names),
    },
  });
  const deleted = deletedNames(deletions);
  const offered = new Set([id, ...datasets.map((dataset) => dataset.id), ...deleted.keys()]);
  const label = (one) => names.get(one) ?? deleted.get(one) ?? one;
  const options = [["", "Any"], ...[...offered].filter(Boolean).map((one) => [one, label(one)])];
  const filters = form({
    fields: el(
      "div.columns",
      field("Action", select("action", ACTIONS)),
      field("Dataset", select("dataset", options, id)),
      field("Recipient", input("recipient")),
      field("From", input("since", { type: "datetime-local" })),
      field("Before", input("until", { type: "datetime-local" })),
    ),
    button: "Filter",
    submit(values) {
      const stated = [...values].filter(([, value]) => value.trim());
      const sent = (name, value) =>
        ["since", "until"].includes(name) ? new Date(value).toISOString() : value.trim();
      return entries.first(Object.fromEntries(stated.map((pair) => [pair[0], sent(...pair)])));
    },
  });
  return [
    heading("Audit log", { lead: "Who did what, newest first. Entries are never deleted." }),
    card(null, filters),
    card(null, await entries.first()),
  ];
}

/** A label for each deleted dataset whose file's name is still known, by its id. */
const deletedNames = (entries) =>
  new Map(
    entries
      .flatMap(({ filenames }) => Object.entries(filenames))
      .map(([id, filename]) => [id, `${filename} (deleted)`]),
  );

function detailsOf({ details, filenames }, names) {
  const shown = (name, value) => {
    if (Object.hasOwn(SECONDS_IN, name)) return duration(value * SECONDS_IN[name]);
    if (!/^datasets?$/.test(name)) return el("bdi", String(value));
    const known = filenames[value] ? `${filenames[value]} (${value})` : value;
    if (!names.has(value)) return el("bdi", known);
    return el("a", { href: `#/${pathOf(value)}` }, el("bdi", names.get(value)));
  };
  return Object.entries(details)
    .filter(([name]) => name !== "dataset" || !details.datasets)
    .map(([name, value]) => [name, [value ?? []].flat()])
    .filter(([, values]) => values.length)
    .map(([name, values]) =>
      el(
        "div",
        el("span.quiet", `${name === "days" ? "expires in" : name.replaceAll("_", " ")} `),
        values.map((value, place) => [place > 0 && ", ", shown(name, value)]),
      ),
    );
}
