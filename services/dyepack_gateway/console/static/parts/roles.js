// What each column of a table was taken for, how far a copy may move it, and changing that.

import { el } from "../dom.js";
import { capitalised } from "../wording.js";
import { form, input, select } from "./forms.js";
import { table } from "./listing.js";

const MARKABLE = ["measurement", "attribute", "category"];
const SHOWN = {
  Column: ({ title }) => el("bdi", title),
  Role: ({ role, note }) => capitalised(note ? `${role} (${note})` : role),
  "Largest move": ({ role, changes, largest_move: move }) => {
    if (move || !changes) return String(move || "None");
    return role === "category" ? "Another value" : "It varies";
  },
};

const titled = (columns) =>
  columns.map((column, at) => ({ ...column, title: column.name || `Column ${at + 1}` }));

export const roles = ({ columns = [] }) => columns.length > 0 && table(SHOWN, titled(columns));

/** `stated` has the `mark` and `keep` that were previewed. `onEdit` is given the new ones. */
export function rolesForm({ kind, columns = [] }, stated, { after, onEdit, submit }) {
  if (!columns.length) return null;
  const rows = titled(columns).map((column, at) => {
    const name = isPlain(column.name, columns) ? column.name : String(at + 1);
    const most = limitIn(stated.mark, name) ?? limitIn(stated.mark, String(at + 1));
    const kept = stated.keep.includes(name) || /(^|, )kept$/.test(column.note);
    return { ...column, name, ...controlsOf(column, kind === "table", most, kept) };
  });
  const edits = { "In a copy": (row) => row.choice, "Move at most": (row) => row.most };
  if (kind !== "table") delete edits["Move at most"];
  const chosen = (value) => rows.filter((row) => row.choice.value === value);
  const element = form({
    fields: table({ ...SHOWN, ...edits }, rows),
    button: "Check with these roles",
    after,
    submit,
  });
  const actions = element.querySelector(":scope > .actions");
  actions.hidden = true;
  element.addEventListener("input", () => {
    actions.hidden = false;
    const marked = chosen("mark");
    // `mark` names the only columns to mark, so it is given only if it has something to add.
    const adds = stated.mark.length > 0 || marked.some((row) => !row.wasMarked || row.most.value);
    const mark = marked.map(({ name, most }) => (most.value ? `${name}:${most.value}` : name));
    onEdit({ mark: adds ? mark : [], keep: chosen("keep").map((row) => row.name) });
  });
  element.classList.add("roles");
  return element;
}

/** The largest move that entries such as "weight:0.5" give for the column with this name. */
const limitIn = (mark, name) =>
  mark.find((entry) => entry.startsWith(`${name}:`))?.slice(name.length + 1);

function controlsOf({ title, role, changes }, canMark, limit, kept) {
  const wasMarked = canMark && changes && MARKABLE.includes(role);
  const options = [
    !wasMarked && ["", "As recognised"],
    canMark && role !== "derived" && ["mark", "Mark"],
    ["keep", "Keep"],
  ];
  const state = wasMarked ? "mark" : kept ? "keep" : "";
  const choice = select(null, options.filter(Boolean), state);
  // In a trail, only what follows the path may be kept.
  choice.hidden = !canMark && !kept && role !== "derived";
  choice.ariaLabel = `${title} in a copy`;
  const most = input(null, { type: "number", min: 0, step: "any", value: limit });
  most.ariaLabel = `Move ${title} at most`;
  const follow = () => (most.hidden = most.disabled = choice.value !== "mark");
  choice.addEventListener("input", follow);
  follow();
  return { wasMarked, choice, most };
}

/** Whether a name finds its column. One that does not is given by its position. */
const isPlain = (name, columns) =>
  /^\S(.*\S)?$/.test(name) && columns.filter((column) => column.name === name).length === 1;
