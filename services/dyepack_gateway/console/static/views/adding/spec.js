// The spec behind the page: what no field of the form can say. It is sent and saved as TOML.

import { SPEC_OPTIONS } from "../../../options.js";
import { post } from "../../api.js";
import { refusal } from "../../parts/forms.js";
import { linesOf, textOf } from "../../parts/texts.js";

const SENT_AS = "spec.toml";
const LINE_OF_SENT = /^spec\.toml(, line \d+)?: /gm;
const FOR_THE_COMMAND = ["out", "to_file"];

/** Names come from data, so one such as "constructor" must find nothing inherited. */
const bare = (entries = {}) => Object.assign(Object.create(null), entries);
const bareAll = (value) =>
  value?.constructor === Object
    ? bare(Object.fromEntries(Object.entries(value).map(([name, x]) => [name, bareAll(x)])))
    : value;
const isEmpty = (section) => Object.keys(section).length === 0;

export class Spec {
  constructor() {
    this.clear();
  }

  clear() {
    Object.assign(this, { options: bare(), keys: bare(), tables: bare(), recipients: bare() });
    /** The files that it was loaded from. They hold real ids, and go into no copy. */
    this.sources = [];
  }

  /** Forget the edits that were about other files. A loaded spec stays. */
  forgetTables() {
    if (!this.sources.length) Object.assign(this, { keys: bare(), tables: bare() });
  }

  get isEmpty() {
    return [this.options, this.keys, this.tables, this.recipients].every(isEmpty);
  }

  /** Those to whom copies are issued once the data is added. */
  get names() {
    return [...new Set([[this.options.to ?? []].flat(), Object.keys(this.recipients)].flat())];
  }

  /** Take the place of all edits with a chosen spec and its lists of people. */
  async load(files, form) {
    const specs = files.length > 1 ? files.filter(({ name }) => /\.toml$/i.test(name)) : files;
    if (specs.length !== 1)
      throw refusal("spec", "Choose one .toml file, with its lists of people.");
    const [{ name }] = specs;
    const text = await textOf(specs[0], "spec");
    const read = await post("console/specs", { name, text }).catch((error) => {
      throw error.status === 422 ? refusal("spec", error.message) : error;
    });
    for (const share of Object.values(read.recipients)) {
      if (typeof share.people !== "string") continue;
      const wanted = share.people.split(/[/\\]/).at(-1);
      const lists = files.filter((file) => file.name === wanted);
      const paths = new Set(Object.values(read.recipients).map((one) => one.path ?? one.people));
      const isShared = [...paths].some((x) => x !== share.people && `/${x}`.endsWith(`/${wanted}`));
      if (isShared) throw refusal("spec", `Two lists of people are named ${wanted}. Rename one.`);
      if (!lists.length) throw refusal("spec", `Choose ${wanted} together with ${name}.`);
      share.path = share.people;
      share.people = linesOf(await textOf(lists[0], "spec"));
    }
    for (const share of Object.values(read.recipients)) delete share.path;
    Object.assign(this, bareAll(read), { sources: files });
    for (const option of SPEC_OPTIONS) {
      if (option.name in this.options && show(option, this.options[option.name], form)) {
        delete this.options[option.name];
      }
    }
    for (const name of FOR_THE_COMMAND) delete this.options[name];
  }

  /** Give one column the `role`, the largest move `most`, or the `keep` of an edit. */
  editColumn(file, column, { role, most, keep }) {
    const table = (this.tables[file] ??= bare());
    const columns = (table.columns ??= bare());
    const by = !role || role === "measurement" ? columns[column]?.by : undefined;
    columns[column] = stated({ role, most, by });
    if (isEmpty(columns[column])) delete columns[column];
    table.keep = [
      ...(table.keep ?? []).filter((name) => name !== column),
      keep ? column : [],
    ].flat();
  }

  /** Make a column a key of this kind, or of none. `found` are all the recognised keys. */
  editKey(found, file, column, kind) {
    const place = `${file}:${column}`;
    const before = this.keysEdited === found ? this.keys : found;
    const keys = bare();
    for (const [name, places] of Object.entries(before))
      keys[name] = places.filter((x) => x !== place);
    if (kind) (keys[kind] ??= []).push(place);
    this.keys = bare(
      Object.fromEntries(Object.entries(keys).filter(([, places]) => places.length)),
    );
    this.keysEdited = found;
  }

  /** The file to send beside the form's fields, or null. */
  get file() {
    return this.isEmpty ? null : new File([this.text()], SENT_AS);
  }

  /** As TOML. `options` are added to its own. */
  text(options = {}) {
    const lines = (entries) => Object.entries(entries).map(([x, y]) => `${key(x)} = ${toml(y)}\n`);
    const section = (heading, { columns = {}, ...rest }) => [
      `\n[${heading}]\n`,
      lines(rest),
      lines(columns).map((line) => `columns.${line}`),
    ];
    const share = (name, own) => [
      section(`recipients.${key(name)}`, own),
      own.columns && isEmpty(own.columns) ? "columns = {}\n" : [],
    ];
    return [
      lines({ ...this.options, ...options }),
      isEmpty(this.keys) || "id_column" in options ? [] : ["\n[keys]\n", lines(this.keys)],
      Object.entries(this.tables).map(([name, own]) => section(`tables.${key(name)}`, own)),
      Object.entries(this.recipients).map(([name, own]) => share(name, own)),
    ]
      .flat(Infinity)
      .join("");
  }
}

/** A refusal without the line numbers of a spec that the reader has never seen. */
export function withoutLines(error) {
  error.message = error.message.replace(LINE_OF_SENT, "");
  return error;
}

/** The fields that are sent with a file, as a spec states them. */
export function asOptions(fields) {
  const typed = {
    switch: (value) => value === "true",
    number: Number,
    integer: Number,
    file: (file) => file.name,
  };
  const given = SPEC_OPTIONS.filter(({ name }) => name !== "spec" && String(fields[name] ?? ""));
  return Object.fromEntries(
    given.map(({ name, kind }) => [name, typed[kind] ? typed[kind](fields[name]) : fields[name]]),
  );
}

/** Put an option's value in its field. False if the form has no field that can hold it. */
function show({ name, kind }, value, form) {
  const control = form.elements[name];
  if (!control || kind === "file") return false;
  const isShare = name === "smallest_leak" && typeof value === "number" && value < 1;
  const text = isShare ? `${Number((100 * value).toPrecision(12))}%` : [value].flat().join("\n");
  if (control.type === "checkbox") control.checked = value;
  else control.value = text;
  control.closest("details")?.setAttribute("open", "");
  return control.type === "checkbox" || control.value === text;
}

const stated = (entries) => bare(Object.fromEntries(Object.entries(entries).filter(([, x]) => x)));
const key = (name) => (/^[\w-]+$/.test(name) ? name : toml(name));

function toml(value) {
  if (Array.isArray(value)) return `[${value.map(toml).join(", ")}]`;
  if (typeof value !== "object") return JSON.stringify(value).replaceAll("\x7f", "\\u007F");
  const entries = Object.entries(value).map(([name, x]) => `${key(name)} = ${toml(x)}`);
  return `{ ${entries.join(", ")} }`;
}
