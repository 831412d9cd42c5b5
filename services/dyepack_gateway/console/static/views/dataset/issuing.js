// Issuing copies of a dataset, and of other releases with it.

import { post } from "../../api.js";
import { el, fill } from "../../dom.js";
import { form } from "../../parts/forms.js";
import { cautions, facts, notForDiagnosis } from "../../parts/page.js";
import { Progress } from "../../parts/progress.js";
import { earlierRecipients, recipientFields, recipientsIn } from "../../parts/recipients.js";
import { counted, figures, pathOf } from "../../wording.js";

/** The warning about diagnosis has a notice of its own, where copies are issued. */
export const otherCautions = (warnings) =>
  cautions([...new Set(warnings)].filter((text) => !text.includes("not for diagnosis")));

/** Gives each dataset's result. The page's own dataset comes first in `ids`. */
export async function issue(ids, recipients, progress, { signal, onIssued }) {
  const results = [];
  try {
    for (const id of ids) {
      const job = await post(`v1/${pathOf(id)}/issuances`, { recipients });
      results.push(await progress.result(job));
    }
  } finally {
    // An issuance that stops half-way has still issued some copies, and they must be listed.
    if (!signal.aborted) await onIssued(results[0]?.copies ?? []);
  }
  return results;
}

export async function issueForm(page) {
  const { dataset, releases, signal } = page;
  const progress = new Progress(signal);
  const outcome = el("div", { role: "status" });
  const element = form({
    fields: [
      recipientFields(
        "Recipients, one a line",
        "An earlier recipient keeps its marks and its share. A new one gets everything.",
        await earlierRecipients(dataset.owner),
      ),
      releases.choice("Also issue"),
      dataset.carriers.includes("marks") && notForDiagnosis(),
    ],
    button: "Issue copies",
    after: [progress.element, outcome],
    async submit(values) {
      fill(outcome);
      const ids = [dataset.id, ...values.getAll("datasets")];
      const results = await issue(ids, await recipientsIn(values, dataset.owner), progress, page);
      element.reset();
      await releases.refresh();
      const issued = results.reduce((sum, result) => sum + result.issued, 0);
      const ready = `${counted(issued, "copy is", "copies are")} ready.`;
      // The page gives the marks as a share of the points, so a second share would confuse.
      const { share_of_cells_changed: _, ...measured } = results[0].effects;
      const effects = figures(measured);
      const unsaid = (text) => !dataset.warnings.includes(text);
      fill(
        outcome,
        el("div.notice.good", `${ready} Give each only to its own recipient.`),
        effects.length > 0 && facts(effects),
        otherCautions(results.flatMap((result) => result.warnings).filter(unsaid)),
      );
    },
  });
  return element;
}
