// Numbers, times and the gateway's terms, as a reader would say them.

import { ALL, SPEC_OPTIONS } from "../options.js";

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const ROUGH = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const PERCENT = new Intl.NumberFormat("en", { style: "percent", maximumSignificantDigits: 2 });
const MOMENT = new Intl.DateTimeFormat("en-GB", {
  day: "numeric",
  month: "short",
  year: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  timeZoneName: "short",
});
const KINDS = {
  genotypes: "One person’s genotypes",
  cohort: "A cohort’s genotypes",
  track: "A track",
  checkins: "Check-ins",
  table: "A table",
};
/** The label of each setting's field, by its name in the API. */
export const LABELS = Object.fromEntries(
  ALL.filter(({ label }) => label).map(({ name, label }) => [name, label]),
);
const IN_PLAIN_WORDS = { owner: "the owner", spec: "a spec", model: "a panel used before" };
const ANSWERS = new Map([
  ["true", "“Yes”"],
  ["false", "“No”"],
]);
// As in dyepack/wording.py.
const SETTING = /`([a-z][a-z_]*)(?:=([^`]*))?`|^([a-z][a-z_]*)(?= must be )/g;

/** A message of the gateway, with each setting named by its field's label, or as in a spec. */
export const byLabel = (message) =>
  message.replace(SETTING, (whole, quoted, value, opening) => {
    const name = quoted ?? opening;
    if (quoted && Object.hasOwn(IN_PLAIN_WORDS, name)) return IN_PLAIN_WORDS[name];
    if (!Object.hasOwn(LABELS, name)) {
      const isOfSpec = quoted && SPEC_OPTIONS.some((option) => option.name === name);
      return isOfSpec ? `“${whole.slice(1, -1)}” in a spec` : whole;
    }
    const label = `“${LABELS[name]}”`;
    return value ? `${ANSWERS.get(value) ?? value} as ${label}` : label;
  });

/** Whether a message names a setting that is chosen when data is added. */
export const namesSetting = (message) =>
  [...message.matchAll(SETTING)].some(
    ([, name]) => name !== "owner" && SPEC_OPTIONS.some((option) => option.name === name),
  );

export const isStudy = (id) => id.startsWith("stu_");
/** Where a dataset or a study is, both in the API and in the console. */
export const pathOf = (id) => `${isStudy(id) ? "studies" : "datasets"}/${id}`;

export const rough = ROUGH.format;
export const whole = WHOLE.format;
export const percent = PERCENT.format;
export const moment = (timestamp) => MOMENT.format(new Date(timestamp));
export const counted = (count, one, many = `${one}s`) =>
  `${whole(count)} ${count === 1 ? one : many}`;
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const kindOf = (summary) => KINDS[summary.kind] ?? summary.kind;

export const carriersOf = (carriers) => capitalised(carriers.join(", ") || "nothing");

export function duration(seconds) {
  const units = { day: 86400, hour: 3600, minute: 60, second: 1 };
  const [unit, length] = Object.entries(units).find(([, x]) => seconds >= x) ?? ["second", 1];
  return `${ROUGH.format(seconds / length)} ${unit}${seconds === length ? "" : "s"}`;
}

export function size(bytes) {
  const power = Math.min(Math.floor(Math.log10(bytes || 1) / 3), 3);
  return `${ROUGH.format(bytes / 1000 ** power)} ${["bytes", "kB", "MB", "GB"][power]}`;
}

/** Named figures, such as a summary's details, as terms and texts. */
export function figures(named) {
  return Object.entries(named).map(([name, value]) => [
    capitalised(name.replace(/_(metres|in_sd)$/, "").replaceAll("_", " ")),
    figure(name, value),
  ]);
}

function figure(name, value) {
  if (typeof value === "string") return value;
  if (name.startsWith("share_")) return percent(value);
  if (name.endsWith("_in_sd")) return `${ROUGH.format(value)} standard deviations`;
  const unit = name.endsWith("_metres") || name === "max_detour" ? " m" : "";
  return (Number.isInteger(value) ? WHOLE : ROUGH).format(value) + unit;
}

/** For a study's table, whose ids may be those of visits and not of people. */
export function briefFacts({ kind, format, people, details }) {
  const isTable = kind === "table" && details.rows;
  const amount = isTable ? counted(details.rows, "row") : counted(people, "person", "people");
  return [["Data", `${capitalised(format)}: ${amount}`]];
}

export function summaryFacts(summary) {
  return [
    ["Data", kindOf(summary)],
    ["Format", capitalised(summary.format)],
    ["People", summary.people > 1 && whole(summary.people)],
    ["Points", `${whole(summary.points)}, of which ${whole(summary.markable_points)} may change`],
    ...figures(summary.details),
  ];
}
