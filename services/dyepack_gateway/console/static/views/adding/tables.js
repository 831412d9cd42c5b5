// Each file or table as it would be issued, and the controls that correct its columns.

import { el } from "../../dom.js";
import { form, input, select } from "../../parts/forms.js";
import { cautions, disclosure, facts, fault, linked } from "../../parts/page.js";
import { keysIn, keysTable, roles } from "../../parts/roles.js";
import { briefFacts, carriersOf, counted, summaryFacts, whole } from "../../wording.js";

const MOST_OPEN = 6;
const MOVING = ["measurement", "attribute"];
const ROLES = {
  measurement: "A measurement",
  attribute: "One value for each id",
  derived: "Follows from others",
  category: "A category",
  text: "Text",
  date: "A date",
  id: "An id",
};

/** Edits go straight into the `spec`. `submit` checks the files again. */
export function tablesForm({ files, study }, spec, { after, onEdit, submit }) {
  const keys = study?.keys ?? keysOfFiles(files);
  const sections = files.map((file) => {
    const content = described(file, keys, spec, study);
    if (files.length === 1 && !study) return content;
    const element = disclosure(el("bdi", file.filename), content);
    element.open = files.length <= MOST_OPEN || Boolean(file.refusal);
    return element;
  });
  const element = form({
    fields: [study && keysTable(keys), el("div.tables", sections)],
    button: "Check with these roles",
    after,
    submit,
  });
  const actions = element.querySelector(":scope > .actions");
  actions.hidden = true;
  element.addEventListener("input", () => {
    actions.hidden = false;
    onEdit();
  });
  return element;
}

function keysOfFiles(files) {
  const keys = new Map();
  for (const { filename, keys: own } of files) {
    for (const [column, kind] of Object.entries(own)) {
      keys.set(kind, [...(keys.get(kind) ?? []), `${filename}:${column}`]);
    }
  }
  return Object.fromEntries(keys);
}

function described(file, keys, spec, study) {
  const { filename, summary, carriers, lineage, notes, warnings, refusal } = file;
  const own = { ...file, keys: keysIn(keys, filename) };
  const inherited =
    lineage &&
    `${counted(lineage.inherited, "site")} from earlier releases; ${whole(lineage.added)} added, ` +
      `${whole(lineage.retired)} retired`;
  // A study says once, for all of its tables, that pseudonyms are no anonymisation.
  const isNews = (text) => !(study && text.includes("This is not anonymisation"));
  return [
    facts([
      ...(study ? briefFacts(summary) : summaryFacts(summary)),
      ["Copies differ in", !refusal && carriersOf(carriers)],
      ["Inherited", inherited],
    ]),
    !refusal && notes.map((text) => el("div.notice", linked(text))),
    roles(own, { Change: (column) => controlsOf(column, own, keys, spec) }),
    refusal ? fault({ message: refusal }) : cautions(warnings.filter(isNews)),
  ];
}

function controlsOf(column, file, keys, spec) {
  const { name, title } = column;
  const table = spec.tables[file.filename] ?? {};
  const stated = table.columns?.[name] ?? {};
  const isTable = file.kind === "table";
  const kind = Object.hasOwn(file.keys, name) ? file.keys[name] : null;
  const kinds = new Set(["person", ...Object.keys(keys), ...(kind ? [] : [name])]);
  const options = [
    ["", "As recognised"],
    !kind && ["keep", "Keep unchanged"],
    ...(isTable && !kind ? Object.entries(ROLES) : []),
    ...[...kinds].filter((x) => x !== kind).map((x) => [`key:${x}`, `Key: ${x}`]),
    kind && ["key:", "Not a key"],
  ];
  const state = table.keep?.includes(name) ? "keep" : (stated.role ?? "");
  const choice = select(null, options.filter(Boolean), state);
  choice.ariaLabel = `${title} in a copy`;
  const limits = { type: "number", min: 0, step: "any", placeholder: "at most" };
  const most = input(null, { ...limits, value: stated.most });
  most.ariaLabel = `Move ${title} at most`;
  const follow = () => {
    most.hidden = most.disabled = !isTable || !MOVING.includes(choice.value || column.role);
  };
  let wasKeyEdited = false;
  const edit = () => {
    follow();
    const isKey = choice.value.startsWith("key:");
    if (isKey || wasKeyEdited) {
      spec.editKey(keys, file.filename, name, isKey ? choice.value.slice("key:".length) : kind);
    }
    wasKeyEdited = isKey;
    spec.editColumn(file.filename, name, {
      role: Object.hasOwn(ROLES, choice.value) && choice.value,
      most: !most.hidden && Number(most.value),
      keep: choice.value === "keep",
    });
  };
  follow();
  return el("div.edits", { oninput: edit }, choice, most);
}
