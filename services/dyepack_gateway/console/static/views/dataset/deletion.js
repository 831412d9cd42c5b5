// Deleting a dataset, after saying whose copies could then no longer be traced.

import { call, get } from "../../api.js";
import { el } from "../../dom.js";
import { ask } from "../../parts/dialogs.js";
import { counted, isStudy, pathOf, whole } from "../../wording.js";

export async function askToDelete({ id, filename }) {
  const cost = await get(`v1/${pathOf(id)}/deletion`);
  const destroyed = isStudy(id)
    ? "This destroys its links, and the files that no other release has, " +
      "with their marks and receipts."
    : "This destroys its file, its marks, its list of recipients and its receipts. No link serves " +
      "it again, but a page that has other files still serves those.";
  const deleted = await ask({
    title: ["Delete ", el("bdi", filename), "?"],
    text:
      `${destroyed} Earlier verdicts keep their evidence, ` +
      `and backups made before now still hold it.`,
    fields: costOf(cost),
    button: "Delete it",
    danger: true,
    submit: () => call("DELETE", `v1/${pathOf(id)}`),
  });
  if (deleted) location.hash = "#/datasets";
}

function costOf({ recipients, untraceable, names }) {
  if (!recipients) return el("p", "No copy of it has been issued.");
  const [more, kept] = [untraceable - names.length, recipients - untraceable];
  return [
    untraceable > 0 &&
      el(
        "div.notice.bad",
        el("strong", `Copies of ${counted(untraceable, "recipient")} could no longer be traced: `),
        names.map((name, place) => [place > 0 && ", ", el("bdi", name)]),
        more > 0 && ` and ${whole(more)} more`,
      ),
    kept > 0 &&
      el(
        "div.notice.caution",
        `Copies of ${counted(kept, "recipient")} with another release could then be traced only ` +
          "by the points that the remaining releases share.",
      ),
  ];
}
