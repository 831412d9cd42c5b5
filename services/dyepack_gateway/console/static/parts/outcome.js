// The page of one job: its progress, and then what it found.

import { get } from "../api.js";
import { el, fill } from "../dom.js";
import { card, fault, heading } from "./page.js";
import { Progress } from "./progress.js";

/**
 * Returns the page's heading, its headline and its details. When the job has ended, `conclude`
 * gives the `exports`, `headline` and `details` to show. `retry` is the label of a link `back`.
 */
export async function outcomePage({ id, signal }, { title, back, failed, retry, conclude }) {
  const job = await get(`v1/jobs/${id}`);
  const progress = new Progress(signal);
  const exports = el("div.actions");
  const headline = el("div", { "aria-live": "polite" });
  const details = el("div", card(null, progress.element));

  const show = async () => {
    await progress.result(job);
    const found = await conclude();
    fill(exports, found.exports);
    fill(headline, found.headline);
    fill(details, found.details);
  };
  const shown = show().catch((error) =>
    fill(details, card(failed, fault(error), el("a.button", { href: back.href }, retry))),
  );
  if (job.result) await shown;
  return [heading(title, { back, actions: exports }), headline, details];
}
