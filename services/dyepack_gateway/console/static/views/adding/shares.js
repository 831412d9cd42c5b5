// The spec's recipients: whom copies are issued to, and which people and columns each gets.

import { el, fill } from "../../dom.js";
import { ask } from "../../parts/dialogs.js";
import {
  action,
  choice,
  choices,
  field,
  input,
  refusal,
  select,
  textarea,
} from "../../parts/forms.js";
import { table } from "../../parts/listing.js";
import { earlierRecipients, suggestions } from "../../parts/recipients.js";
import { linesOf, textIn } from "../../parts/texts.js";
import { counted } from "../../wording.js";

const MOST_COLUMNS_OFFERED = 200;
const ALL = "*";

/** `tables` are the described files, and a study's files that go out as they are. */
export function sharesEditor(spec, owner, tables) {
  const list = el("div");
  const editing = (name) => async () => {
    if (await askForShare(spec, owner, tables, name)) draw();
    adding.firstChild.focus();
  };
  const removing = (name) => () => {
    forget(spec, name);
    draw();
    adding.firstChild.focus();
  };
  const columns = {
    Recipient: (name) => el("bdi", name),
    People: (name) => {
      const { people } = spec.recipients[name] ?? {};
      if (!spec.recipients[name]) return "As before";
      return people ? counted(people.length, "person", "people") : "Everybody";
    },
    Tables: (name) => {
      const { columns: chosen } = spec.recipients[name] ?? {};
      if (!spec.recipients[name]) return "As before";
      return chosen ? tablesOf(Object.entries(chosen)) : "All";
    },
    "": (name) => [
      action("Change", editing(name), { label: `Change the share of ${name}` }),
      action("Remove", removing(name), { label: `Remove ${name}` }),
    ],
  };
  const draw = () => fill(list, spec.names.length > 0 && table(columns, spec.names));
  const adding = action("Add a recipient", editing());
  draw();
  return [list, adding];
}

/** Pairs of a table's name and its columns, which are null or ["*"] for all. */
export const tablesOf = (pairs) =>
  pairs.map(([name, columns]) =>
    el(
      "div",
      el("bdi", name),
      columns && !columns.includes(ALL) && el("small", columns.join(", ") || "its keys alone"),
    ),
  );

function forget(spec, name) {
  delete spec.recipients[name];
  const others = [spec.options.to ?? []].flat().filter((other) => other !== name);
  if (others.length) spec.options.to = others;
  else delete spec.options.to;
}

async function askForShare(spec, owner, tables, before) {
  const share = spec.recipients[before] ?? {};
  const name = input("name", { required: true, value: before });
  const people = textarea("people");
  people.value = share.people?.join("\n") ?? "";
  const reaches = [
    ["all", "All tables and columns"],
    ["some", "Only those chosen here"],
  ];
  const reach = select("reach", reaches, share.columns ? "some" : "all");
  // A spec may name a table in another way, such as a fileset by its .fam.
  const others = Object.keys(share.columns ?? {}).filter(
    (x) => !tables.some((y) => y.filename === x),
  );
  const pickers = [...tables, ...others.map((filename) => ({ filename }))].map((one) =>
    columnPicker(one, share.columns?.[one.filename]),
  );
  const picking = el(
    "div.columns",
    pickers.map((picker) => picker.element),
  );
  const follow = () => (picking.hidden = reach.value === "all");
  reach.addEventListener("input", follow);
  follow();
  const earlier = before ? [] : await earlierRecipients(owner);
  return ask({
    title: before ? ["The share of ", el("bdi", before)] : "Add a recipient",
    text: "It gets its own copy, with these people and columns. This replaces any earlier share.",
    fields: [
      field("Recipient", name),
      suggestions(earlier, (picked) => (name.value = picked)),
      el(
        "div.columns",
        field("People (optional)", people, "Their real ids, one a line. With none, everybody."),
        field(
          "Or a list of people",
          input("list", { type: "file" }),
          "A text file, one id a line.",
        ),
      ),
      field("Tables", reach, "A table’s keys always come with it."),
      picking,
    ],
    button: "Use this share",
    async submit(values) {
      const named = name.value.trim().normalize();
      if (!named) throw refusal("name", "Name the recipient.");
      if (named !== before && spec.names.includes(named))
        throw refusal("name", "It is listed already.");
      const listed = linesOf(await textIn(values, "list"));
      if (values.get("list").name && !listed.length) throw refusal("list", "This file has no ids.");
      const ids = [...new Set([...linesOf(people.value), ...listed])];
      const chosen = pickers.map((picker) => picker.chosen()).filter(([, own]) => own.length);
      if (!picking.hidden && !chosen.length) throw refusal("reach", "Choose at least one table.");
      forget(spec, before);
      spec.recipients[named] = {
        ...(ids.length > 0 && { people: ids }),
        ...(!picking.hidden && { columns: Object.fromEntries(chosen) }),
      };
    },
  });
}

function columnPicker({ filename, columns = [], keys = {} }, stated = []) {
  const names = columns.map((column) => column.name).filter((name) => !Object.hasOwn(keys, name));
  const offered = new Set([ALL, ...names.slice(0, MOST_COLUMNS_OFFERED), ...stated]);
  const boxes = [...offered].map((value) =>
    choice(
      { value, checked: stated.includes(value) },
      value === ALL ? "All of it" : el("bdi", value),
    ),
  );
  const element = choices(el("bdi", filename), boxes);
  const ticked = () => [...element.querySelectorAll(":checked")].map((box) => box.value);
  const follow = () => boxes.slice(1).forEach((box) => (box.hidden = ticked().includes(ALL)));
  element.addEventListener("input", follow);
  follow();
  return { element, chosen: () => [filename, ticked().includes(ALL) ? [ALL] : ticked()] };
}
