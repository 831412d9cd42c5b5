// What the check of a file found, and the last choices before it is added.

import { el } from "../../dom.js";
import { forecastChoice } from "../../parts/forecast.js";
import { form } from "../../parts/forms.js";
import { card, cautions, disclosure, facts, fault, notForDiagnosis } from "../../parts/page.js";
import { Progress } from "../../parts/progress.js";
import { rolesForm } from "../../parts/roles.js";
import { byLabel, summaryFacts, whole } from "../../wording.js";
import { showAdded } from "../dataset.js";
import { DEFAULT_OWNER, carrierFields, ownerFields } from "./fields.js";

const focusable = (title) => el("h2", { tabindex: -1 }, title);
const promisesOrder = ({ warnings }) => warnings.some((text) => text.includes("`shuffle=false`"));

/**
 * The choices that come after the preview: the carriers, the owner and the number of marks.
 * Every preview shows these same controls, so checking the file again never clears them.
 */
export function lastChoices(owners) {
  const fields = el("div", carrierFields(), ownerFields(owners));
  const last = { fields, exact: fields.querySelector("[name=exact]"), choseExact: false, rate: null };
  last.exact.addEventListener("input", () => (last.choseExact = true));
  return last;
}

/** `page` has the `last` choices, the `signal`, `editRoles(roles)` and `checkRoles(progress)`. */
export function previewOf(checked, page) {
  const { original, summary, warnings, refusal } = checked;
  if (refusal) return withoutMarks(checked, page);
  const progress = new Progress(page.signal);
  const roles = rolesForm(summary, original, {
    after: progress.element,
    onEdit: page.editRoles,
    submit: () => page.checkRoles(progress),
  });
  const last = card("What the marks cost and buy", confirmation(checked, page));
  // Only what has been previewed may be added.
  roles?.addEventListener("input", () => (last.hidden = true));
  const first = original.file.length > 1 && [
    `This is the first of ${whole(original.file.length)} files, `,
    el("bdi", original.file[0].name),
    ". Each becomes a dataset, with the same settings.",
  ];
  return [
    card(
      null,
      focusable("What was recognised"),
      first && el("p", first),
      facts(summaryFacts(summary)),
      roles,
      cautions(warnings),
    ),
    last,
  ];
}

function withoutMarks(checked, page) {
  return card(
    null,
    focusable("This file cannot be marked as it is"),
    fault(checked.refusal),
    disclosure(
      "If it was read but has no room for marks, use pseudonyms or order",
      confirmation(checked, page),
    ),
  );
}

function confirmation(checked, { last, signal }) {
  const { original, forecast } = checked;
  const progress = new Progress(signal);
  const marks = el("div", forecast && marksOf(checked));
  keepPickedRate(marks, forecast, last);
  if (!last.choseExact) last.exact.value = forecast ? "" : "true";
  const element = form({
    fields: [marks, last.fields],
    button: original.file.length > 1 ? "Add these datasets" : "Add this dataset",
    after: progress.element,
    async submit(values) {
      const { rate, owner, ...chosen } = Object.fromEntries(values);
      const budget = chosen.exact === "true" ? {} : budgetOf(checked, rate);
      // A stated rate gets no order unasked, and the preview may have promised one.
      if (budget.rate && promisesOrder(checked)) chosen.shuffle ||= "true";
      const result = await progress.run("v1/datasets", {
        ...original,
        ...chosen,
        ...budget,
        owner: owner.trim() || DEFAULT_OWNER,
      });
      showAdded(result.datasets ?? [result]);
    },
  });
  const hideIfExact = () => (marks.hidden = last.exact.value === "true");
  element.addEventListener("input", hideIfExact);
  hideIfExact();
  return element;
}

/** Pick again the number of marks that was picked in an earlier preview, or say that it is gone. */
function keepPickedRate(marks, forecast, last) {
  marks.addEventListener("input", ({ target: { value } }) => {
    last.rate = Number(value) === forecast.chosen.rate ? null : value;
  });
  if (!last.rate) return;
  const radio = [...marks.querySelectorAll("[name=rate]")].find(({ value }) => value === last.rate);
  if (radio) {
    radio.checked = true;
    radio.dispatchEvent(new Event("change"));
  } else {
    marks.prepend(...cautions(["The number of marks that you picked is no longer on offer."]));
  }
}

/** Where it can, the planner decides again: it then allows for other files and earlier releases. */
function budgetOf({ forecast, usualThreat, smallest_leak }, picked) {
  if (!forecast?.curve.length) return { smallest_leak };
  const rate = picked ?? forecast.chosen.rate;
  if (usualThreat && Number(rate) === forecast.chosen.rate) return { smallest_leak };
  return { rate, resist_repair: forecast.resist_repair ? "true" : null };
}

function marksOf({ forecast, original, usualThreat }) {
  const { advice, meets_threat: met, fragment, curve } = forecast;
  const told = (text, isMet) => (isMet ? el("p", byLabel(text)) : cautions([text]));
  if (!curve.length) return cautions([advice]);
  if (original.file.length > 1) {
    const together = usualThreat
      ? "The planner chooses the number of marks when it has read all the files. Parts of one " +
        "genome or cohort share one budget."
      : `Each file gets the rate that was planned for the first. ${advice}`;
    return [told(together, usualThreat || met), notForDiagnosis()];
  }
  return [
    told(advice, met),
    fragment && !advice.includes(fragment.advice) && told(fragment.advice, fragment.met),
    el(
      "p.quiet",
      "A mark is one plausible change to the data. More marks trace more leaks, but leave less " +
        "of the data true. The number cannot be changed once a copy is out.",
    ),
    forecastChoice(forecast),
    notForDiagnosis(),
  ];
}
