// What each column of a table is taken for, and what a copy does to it.

import { el, fill } from "../dom.js";
import { capitalised, whole } from "../wording.js";
import { action } from "./forms.js";
import { table } from "./listing.js";

const MOST_AT_FIRST = 100;

/**
 * `file` has the `columns` and the `carriers`, and perhaps the kind of each of its `keys`.
 * `more` are further columns of the table that is drawn.
 */
export function roles({ columns = [], keys: known, details, carriers }, more = {}) {
  if (!columns.length) return null;
  // A dataset's summary names only the column that says whose row it is.
  const keys = known ?? (details.id_column ? { [details.id_column]: "person" } : {});
  const kindOf = ({ name }) => (Object.hasOwn(keys, name) ? keys[name] : null);
  const shown = {
    Column: ({ title }) => el("bdi", title),
    Role: (column) => {
      if (kindOf(column)) return ["Key: ", el("bdi", kindOf(column))];
      return capitalised(column.note ? `${column.role} (${column.note})` : column.role);
    },
    "In a copy": (column) => {
      if (column.largest_move) return `Moves by at most ${column.largest_move}`;
      if (column.changes) return "May change";
      if (!carriers.includes("pseudonyms")) return kindOf(column) ? "Real ids stay" : "Unchanged";
      if (kindOf(column)) return kindOf(column) === "vocabulary" ? "Unchanged" : "Pseudonyms";
      return column.role === "id" && !(known && Object.keys(known).length)
        ? "Pseudonyms only if it is a key"
        : "Unchanged";
    },
    ...more,
  };
  const rows = columns.map((column, at) => ({
    ...column,
    title: column.name || `Column ${at + 1}`,
  }));
  const element = el("div.roles", table(shown, rows.slice(0, MOST_AT_FIRST)));
  if (rows.length > MOST_AT_FIRST) {
    const showAll = () => fill(element, table(shown, rows));
    element.append(action(`Show all ${whole(rows.length)} columns`, showAll));
  }
  return element;
}

/** The kind of each key column of one table, from keys that list their columns as TABLE:COLUMN. */
export const keysIn = (keys, name) =>
  Object.fromEntries(
    Object.entries(keys).flatMap(([kind, places]) =>
      places.filter((x) => x.startsWith(`${name}:`)).map((x) => [x.slice(name.length + 1), kind]),
    ),
  );

/** Each kind of id, with the columns that hold it. */
export const keysTable = (keys) =>
  Object.keys(keys).length > 0 &&
  table(
    {
      Key: ([kind]) => el("bdi", kind),
      "Held in": ([, places]) =>
        places.map((place) =>
          el(
            "div",
            el(
              "bdi",
              place.split(/(?<=:)/).map((part) => [part, el("wbr")]),
            ),
          ),
        ),
    },
    Object.entries(keys),
  );
