// The settings of a new dataset, as fields.

import { el, newId } from "../../dom.js";
import { choice, field, input, select, textarea } from "../../parts/forms.js";
import { disclosure } from "../../parts/page.js";
import { LABELS, counted } from "../../wording.js";

// As on the command line, so that one file added both ways is one dataset.
export const DEFAULT_OWNER = "default";
export const THREAT = { recipients: 1000, colluders: 4, noise: 10 };
const CARRIERS = {
  pseudonyms: "Each recipient gets its own ids for people.",
  shuffle: "Each gets its own order of rows. Automatic: if a table’s marks fall short.",
  exact: "No value changes. It needs one of the other two.",
};
const ANSWERS = [
  ["", "Automatic"],
  ["true", "Yes"],
  ["false", "No"],
];

const setting = (control, hint) => field(LABELS[control.name], control, hint);

export function panelFields(models) {
  const earlier = models.map(({ id, filename, summary }) => [
    id,
    `${filename} (${counted(summary.people, "person", "people")})`,
  ]);
  const file = input("panel", { type: "file" });
  const model = select("model", [["", "None"], ...earlier]);
  file.addEventListener("input", () => (model.value = ""));
  model.addEventListener("input", () => (file.value = ""));
  return el(
    "div.columns",
    field(
      `${LABELS.panel} (optional)`,
      file,
      "Other people’s data of the same kind. It makes marks more plausible and harder to remove.",
    ),
    models.length > 0 && field("Or a panel used before", model),
  );
}

export function readingFields() {
  const file = (name) => input(name, { type: "file" });
  const metres = input("max_detour", { type: "number", min: 1, max: 100000, step: "any" });
  return disclosure(
    "Sample, columns and protected points",
    el(
      "div.columns",
      setting(input("sample"), "One person of a VCF. Without it, many are a cohort."),
      setting(file("protect"), "Never changed. A list of ids, or a BED file."),
      setting(file("pedigree"), "A cohort’s .fam, so that no mark makes a Mendel error."),
      setting(textarea("mark"), "One a line, as COLUMN or COLUMN:MOST. Or use the preview."),
      setting(textarea("keep"), "One a line. They never change."),
      setting(input("column"), "In a table. For a run of columns, FIRST:LAST."),
      setting(input("id_column"), "The column that says whose row it is."),
      setting(input("order_column"), "The column that orders one person’s rows."),
      setting(metres, "How far a mark may move a place, in metres."),
    ),
  );
}

export function threatFields() {
  const number = (name, limits) =>
    input(name, { type: "number", placeholder: THREAT[name], ...limits });
  return disclosure(
    "The leak to be ready for",
    el(
      "div.columns",
      setting(number("recipients", { min: 1 }), "How many will ever get a copy."),
      setting(number("colluders", { min: 1, max: 16 }), "How many may merge their copies."),
      field(
        "Noise, in per cent",
        number("noise", { min: 0, max: 50, step: "any" }),
        "How much of the data they then scramble.",
      ),
      setting(
        input("smallest_leak"),
        "The least that must convict a lone leaker: rows, people or points, or a share such as 5%.",
      ),
    ),
  );
}

export function carrierFields() {
  const fields = Object.entries(CARRIERS).map(([name, hint]) =>
    setting(select(name, ANSWERS), hint),
  );
  return [
    el("h3", "Other ways to tell copies apart"),
    el("p.quiet", "Automatic follows the last release of this data, if there is one."),
    el("div.columns", fields),
  ];
}

export function ownerFields(owners) {
  const id = newId();
  return [
    field(
      "Owner (optional)",
      input("owner", { placeholder: DEFAULT_OWNER, list: id }),
      "The person or cohort whose data this is. A later release must have the same owner.",
    ),
    el(
      "datalist",
      { id },
      owners.map(({ name }) => el("option", { value: name })),
    ),
    el(
      "div.field",
      choice(
        { name: "separate", value: "true" },
        LABELS.separate,
        "Mark it afresh, even if it overlaps an earlier file. Then give no recipient both.",
      ),
      el("p.field-fault", { role: "alert" }),
    ),
  ];
}
