// Naming recipients: earlier ones are offered, and a doubtful name is asked about first.

import { call, get } from "../api.js";
import { el } from "../dom.js";
import { counted } from "../wording.js";
import { ask } from "./dialogs.js";
import { field, input, refusal, select, textarea } from "./forms.js";
import { linesOf, textIn } from "./texts.js";

const MOST_OFFERED = 12;
const MOST_ASKED = 20;
const SEPARATOR = /[,;\t]/;

export const earlierRecipients = async (owner) =>
  (await get("console/recipients", { owner })).items;

/** A button for each of the first few `names`. `all` adds one that picks every name. */
export function suggestions(names, pick, all = false) {
  const button = (text, picked) =>
    el("button", { type: "button", onclick: () => picked.forEach(pick) }, text);
  return (
    names.length > 0 &&
    el(
      "div.suggestions",
      el("small", "Used before:"),
      names.slice(0, MOST_OFFERED).map((name) => button(el("bdi", name), [name])),
      all && names.length > 1 && button(`All ${names.length}`, names),
    )
  );
}

/** `earlier` are offered, to be added with one press. */
export function recipientFields(label, hint, earlier) {
  const names = textarea("recipients");
  const add = (name) => (names.value = [...new Set([...linesOf(names.value), name])].join("\n"));
  return [
    el(
      "div.columns",
      field(label, names, hint),
      field("Or a list of them", input("list", { type: "file" }), "A text file, one name a line."),
    ),
    suggestions(earlier, add, true),
  ];
}

/** The names in `recipientFields`, once the reader has settled any doubt about them. */
export async function recipientsIn(values, owner) {
  const names = linesOf(`${values.get("recipients")}\n${await textIn(values, "list")}`);
  if (!names.length) throw refusal("recipients", "Name at least one recipient.");
  const { known } = await nearNames(names, owner);
  const lists = names.filter((name) => SEPARATOR.test(name) && !known.includes(name));
  const split = await settled(names, lists, "Is each of these one recipient?", (name) => {
    const parts = linesOf(name.replace(new RegExp(SEPARATOR, "g"), "\n"));
    return [
      [`${counted(parts.length, "recipient")}: ${parts.join(" · ")}`, parts],
      ["One recipient", [name]],
    ];
  });
  return withoutNearNames(split, owner);
}

/** With `areFixed`, the earlier name is not offered, since a share is stated under the new one. */
export async function withoutNearNames(names, owner, areFixed = false) {
  const near = new Map((await nearNames(names, owner)).near);
  return settled(names, [...near.keys()], "Is each of these a new recipient?", (name) => [
    ...(areFixed ? [] : [[`The same as ${near.get(name)}`, [near.get(name)]]]),
    [`Not ${near.get(name)}, but another recipient`, [name]],
  ]);
}

const nearNames = (recipients, owner) =>
  call("POST", "console/recipients", { query: { owner }, json: { recipients } });

/** Ask about each `doubtful` name. `answers(name)` pairs each label with the names it means. */
async function settled(names, doubtful, title, answers) {
  const asked = [...new Set(doubtful)];
  if (!asked.length) return names;
  if (asked.length > MOST_ASKED) {
    // So many are a way of naming, such as "Smith, J.", so one answer stands for them all.
    const text = `${counted(asked.length, "name")} look doubtful, such as ${asked[0]}.`;
    await confirmed({ title, text, button: "Use them as they are", submit: async () => true });
    return names;
  }
  const menus = asked.map((name) =>
    select(
      null,
      answers(name).map(([label], at) => [at, label]),
    ),
  );
  await confirmed({
    title,
    text:
      "A copy is traced to the name that it was issued to. " +
      "One recipient with two copies could compare them, and remove the marks.",
    fields: asked.map((name, at) => field(el("bdi", name), menus[at])),
    button: "Go on",
    submit: async () => true,
  });
  const meant = new Map(asked.map((name, at) => [name, answers(name)[menus[at].value][1]]));
  return [...new Set(names.flatMap((name) => meant.get(name) ?? name))];
}

async function confirmed(question) {
  if (!(await ask(question))) throw new DOMException("The reader backed out.", "AbortError");
}
