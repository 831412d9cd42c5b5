// Each recipient's evidence against the threshold. The gateway decides the rows and their places.

import { el, svg } from "../dom.js";

export function evidenceChart({ threshold, threshold_place, rows, caption }) {
  const at = `${threshold_place}%`;
  const head = el(
    "tr",
    el("th", { scope: "col" }, "Recipient"),
    el("td.plot", svg("svg", svg("text", { x: at, y: "70%" }, `Threshold ${threshold}`))),
    el("th.score", { scope: "col" }, "Score"),
  );
  const body = rows.map((row) => chartRow(row, at));
  return el(
    "figure.chart",
    el("table", el("thead", head), el("tbody", body)),
    el("figcaption", caption),
  );
}

function chartRow({ label, accused, score, bar, dots }, threshold) {
  const level = { y1: "50%", y2: "50%" };
  const plot = svg(
    "svg",
    { "aria-hidden": "true" },
    svg("line.track", { x2: "100%", ...level }),
    bar !== null && svg("line.bar", { x2: `${bar}%`, ...level }),
    dots.map(([x, y]) => svg("circle", { cx: `${x}%`, cy: `${y}%`, r: 3 })),
    svg("line.threshold", { x1: threshold, x2: threshold, y2: "100%" }),
  );
  return el(
    accused ? "tr.accused" : "tr",
    el("th", { scope: "row" }, el("bdi", label), el("small", accused ? "accused" : "not accused")),
    el("td.plot", plot),
    el("td.score", score),
  );
}
