// The settings of a new dataset, as fields.

import { CARRIERS, READING } from "../../../options.js";
import { el, newId } from "../../dom.js";
import { chosenFile } from "../../parts/files.js";
import { choice, field, input, select, textarea } from "../../parts/forms.js";
import { disclosure } from "../../parts/page.js";
import { suggestions } from "../../parts/recipients.js";
import { linesOf } from "../../parts/texts.js";
import { LABELS, byLabel, counted } from "../../wording.js";

// As on the command line, so that one file added both ways is one dataset.
export const DEFAULT_OWNER = "default";
export const THREAT = { recipients: 1000, colluders: 4, noise: 10 };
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
  return disclosure(
    "A reference panel",
    el(
      "div.columns",
      field(
        `${LABELS.panel} (optional)`,
        file,
        "Other people’s data of the same kind. It makes marks more plausible and harder to remove.",
      ),
      models.length > 0 && field("Or a panel used before", model),
    ),
  );
}

/** The field of an option that the gateway declares. */
function declaredField({ name, kind, label, hint }) {
  const controls = {
    text: () => input(name),
    texts: () => textarea(name),
    integer: () => input(name, { type: "number" }),
    number: () => input(name, { type: "number", step: "any" }),
    switch: () => select(name, ANSWERS),
    file: () => input(name, { type: "file" }),
  };
  return field(label, controls[kind](), (kind === "texts" ? "One a line. " : "") + byLabel(hint));
}

export function readingFields() {
  const fields = READING.map(declaredField);
  const separate = choice(
    { name: "separate", value: "true" },
    LABELS.separate,
    "Mark it afresh, even if it overlaps an earlier file. Then give no recipient both.",
  );
  return disclosure(
    "Sample, columns and protected points",
    el("div.columns", fields),
    el("div.field", separate, el("p.field-fault", { role: "alert" })),
  );
}

/** What those fields hold, as the gateway takes it. */
export function readingValues(values) {
  const read = ({ name, kind }) => {
    if (kind === "file") return chosenFile(values, name);
    return kind === "texts" ? linesOf(values.get(name)) : values.get(name);
  };
  return Object.fromEntries(READING.map((option) => [option.name, read(option)]));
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
      setting(
        input("rate", { type: "number", min: 0, max: 1, step: "any" }),
        "In place of all these: the share of points to change, such as 0.02.",
      ),
    ),
  );
}

export function carrierFields() {
  return [
    el("div.columns", CARRIERS.map(declaredField)),
    el("p.quiet", "Automatic follows the last release of this data, if there is one."),
  ];
}

export const specField = () =>
  field(
    "A spec (optional)",
    input("spec", { type: "file", multiple: true }),
    "Settings, roles and shares that were saved earlier. Choose its lists of people with it.",
  );

/** `owner` is filled in, if it is given. */
export function ownerFields(owners, owner) {
  const [id, names] = [newId(), owners.map(({ name }) => name)];
  const control = input("owner", { placeholder: DEFAULT_OWNER, list: id, value: owner });
  const pick = (name) => {
    control.value = name;
    control.dispatchEvent(new Event("input", { bubbles: true }));
  };
  return [
    field(
      "Owner: whose data is it?",
      control,
      "A person, a cohort or a study. A later release must have the same owner.",
    ),
    el(
      "datalist",
      { id },
      names.map((value) => el("option", { value })),
    ),
    suggestions(names, pick),
  ];
}
