// How far marks move each column of numbers, drawn against how far its values spread anyway.

import { get } from "../api.js";
import { el, fill, svg } from "../dom.js";
import { percent, rough, whole } from "../wording.js";
import { fault } from "./page.js";

const MOST_TABLES = 20;
const MOST_COLUMNS = 15;

/** `tables` each have a `name` and a `dataset`. The picture is filled in when its figures come. */
export function movesPicture(tables) {
  if (!tables.length) return null;
  const element = el("figure.moves", { "aria-busy": "true" });
  const draw = async () => {
    const drawn = [];
    for (const { name, dataset } of tables.slice(0, MOST_TABLES)) {
      const { items } = await get(`console/moves/${dataset.id}`);
      if (items.length) drawn.push(tables.length > 1 && el("h3", el("bdi", name)), rowsOf(items));
    }
    const caption = el(
      "figcaption",
      "The grey bar is a column’s standard deviation. The blue one is the furthest that a mark " +
        "moves a value, on the same scale. Values with no mark do not move.",
      tables.length > MOST_TABLES && ` These are the first ${MOST_TABLES} tables.`,
    );
    return drawn.length > 0 && [drawn, caption];
  };
  draw()
    .catch(fault)
    .then((content) => (fill(element, content).ariaBusy = "false"));
  return element;
}

function rowsOf(columns) {
  const ratio = (column) => column.largest_move / column.spread;
  const isLong = columns.length > MOST_COLUMNS;
  const shown = isLong
    ? columns.toSorted((a, b) => ratio(b) - ratio(a)).slice(0, MOST_COLUMNS)
    : columns;
  const bar = (kind, share) =>
    svg(`rect.${kind}`, { width: `${100 * share}%`, height: "100%", rx: 2 });
  const row = (column) => {
    const scale = Math.max(ratio(column), 1);
    const bars = [bar("spread", 1 / scale), bar("move", ratio(column) / scale)];
    return el(
      "li",
      el("bdi", column.name),
      svg("svg", { "aria-hidden": "true" }, scale > 1 ? bars.reverse() : bars),
      el(
        "small",
        `at most ${column.largest_move}: ${percent(ratio(column))} of ${rough(column.spread)}`,
      ),
    );
  };
  const note = `Of ${whole(columns.length)} columns, these move furthest.`;
  return [el("ul", shown.map(row)), isLong && el("p.quiet", note)];
}
