// What adding the files would do, and the last choices before they are added.

import { get, post, save } from "../../api.js";
import { el, fill } from "../../dom.js";
import { forecastChoice } from "../../parts/forecast.js";
import { action, choice, form } from "../../parts/forms.js";
import { card, cautions, fault, linked, named, notForDiagnosis, notice } from "../../parts/page.js";
import { Progress } from "../../parts/progress.js";
import { withoutNearNames } from "../../parts/recipients.js";
import { counted, pathOf, percent } from "../../wording.js";
import { showAdded } from "../dataset.js";
import { sharesEditor } from "./shares.js";
import { asOptions, withoutLines } from "./spec.js";
import { tablesForm } from "./tables.js";

const MOST_OWNERS_OFFERED = 3;

const focusable = (title) => el("h2", { tabindex: -1 }, title);

/** The datasets of other owners that have the same people, one for each owner. */
export async function ofOtherOwners({ files }) {
  const ids = [...new Set(files.flatMap((file) => file.same_people))].slice(0, 10);
  const found = await Promise.all(ids.map((id) => get(`v1/datasets/${id}`)));
  return [...new Map(found.map((one) => [one.owner, one])).values()].slice(0, MOST_OWNERS_OFFERED);
}

/**
 * `page` has the `spec`, the `signal`, the `picked` rate, and these functions: `onEdit()`,
 * `checkRoles(progress)`, `useOwner(name)` and `clearSpec()`.
 */
export function previewOf(checked, page) {
  const { fields, files, study, refusal, others } = checked;
  const { spec } = page;
  if (refusal) {
    const clearing = !spec.isEmpty && action("Check without the spec", page.clearSpec);
    return card(null, focusable("This cannot be added as it is"), fault(refusal), clearing);
  }
  const progress = new Progress(page.signal);
  const passed = Object.keys(study?.passed ?? {});
  const last = el(
    "div",
    { hidden: files.some((file) => file.refusal) },
    card(
      "Who gets what",
      el(
        "p.quiet",
        "Copies are issued to these as soon as the data is added. You can add more later.",
      ),
      sharesEditor(spec, fields.owner, [...files, ...passed.map((filename) => ({ filename }))]),
    ),
    card("What the marks cost and buy", confirmation(checked, page)),
  );
  const tables = tablesForm(checked, spec, {
    after: progress.element,
    // Only what has been previewed may be added.
    onEdit: () => page.onEdit((last.hidden = true)),
    submit: () => page.checkRoles(progress),
  });
  return [
    card(
      null,
      focusable("What was recognised"),
      others.map((dataset) => ownerOffer(dataset, page)),
      study
        ? aboutStudy(study, files)
        : files.length > 1 && el("p", "Each file becomes a dataset."),
      tables,
    ),
    last,
  ];
}

const ownerOffer = ({ id, owner }, page) =>
  el(
    "div.notice.caution",
    el(
      "p",
      ["The owner ", el("strong", el("bdi", owner)), " already has these people or rows, in "],
      [named(id), ". Under another owner they are marked afresh, and a withdrawal misses them."],
    ),
    action(["Add it for ", el("bdi", owner)], () => page.useOwner(owner)),
  );

function aboutStudy({ name, follows, passed, warnings }, files) {
  const unchanged = Object.entries(passed);
  return [
    el(
      "p",
      el("bdi", name),
      ` is a study, with ${counted(files.length, "table or fileset", "tables or filesets")}.`,
    ),
    follows &&
      notice("It is the next release of ", named(follows), ", and keeps each recipient’s marks."),
    unchanged.length > 0 &&
      el(
        "p.quiet",
        "Copied as they are: ",
        unchanged
          .slice(0, 20)
          .map(([path, why], at) => [at > 0 && ", ", el("bdi", path), ` (${why})`]),
        unchanged.length > 20 ? ` and ${counted(unchanged.length - 20, "other")}.` : ".",
      ),
    cautions(warnings),
  ];
}

function confirmation(checked, page) {
  const { fields, files, study, others } = checked;
  const { spec, signal } = page;
  const progress = new Progress(signal);
  const marks = el("div", marksOf(checked));
  keepPickedRate(marks, checked.forecast, page);
  const chosen = () => ({ ...fields, ...budgetOf(checked, new FormData(element).get("rate")) });
  const element = form({
    fields: [
      marks,
      others.length > 0 &&
        !fields.separate &&
        el(
          "div.field",
          choice(
            { required: true },
            ["Add it for ", el("bdi", fields.owner), " all the same"],
            "Another owner has these people.",
          ),
        ),
    ],
    button: study ? "Add this study" : files.length > 1 ? "Add these datasets" : "Add this dataset",
    after: progress.element,
    async submit() {
      const { names } = spec;
      if (names.length) await withoutNearNames(names, fields.owner, true);
      const result = await progress
        .run("v1/datasets", { ...chosen(), spec: spec.file })
        .catch((error) => {
          throw withoutLines(error);
        });
      const made = result.study
        ? [{ ...result.study, dataset: result.study.id }]
        : (result.datasets ?? [result]);
      const warnings = (result.shares ?? []).flatMap((share) => share.warnings);
      for (const { dataset } of names.length ? made : []) {
        const body = { recipients: names, leave_out: made.length > 1 };
        warnings.push(
          ...(await progress.result(await post(`v1/${pathOf(dataset)}/issuances`, body))).warnings,
        );
      }
      showAdded([{ ...made[0], warnings: [...made[0].warnings, ...warnings] }, ...made.slice(1)]);
    },
  });
  const saveSpec = () => {
    const name = study?.name ?? files[0].filename.replace(/\..*/s, "");
    save(new Blob([spec.text(asOptions(chosen()))], { type: "application/toml" }), `${name}.toml`);
  };
  element.querySelector(":scope > .actions").append(action("Save the spec", saveSpec));
  return element;
}

/** Pick again the number of marks that was picked in an earlier preview, or say that it is gone. */
function keepPickedRate(marks, forecast, page) {
  marks.addEventListener("input", ({ target: { value } }) => {
    page.picked.rate = Number(value) === forecast.chosen.rate ? null : value;
  });
  const { rate } = page.picked;
  if (!rate) return;
  const radio = [...marks.querySelectorAll("[name=rate]")].find(({ value }) => value === rate);
  if (radio) {
    radio.checked = true;
    radio.dispatchEvent(new Event("change"));
  } else {
    fill(marks, cautions(["The number of marks that you picked is no longer on offer."]), [
      ...marks.children,
    ]);
  }
}

/** The fields that fix the rate, if the planner would not choose the picked one by itself. */
function budgetOf({ forecast, usualThreat, files, fields, study }, picked) {
  if (study || !forecast?.curve.length) return {};
  const rate = picked ?? forecast.chosen.rate;
  if (usualThreat && Number(rate) === forecast.chosen.rate) return {};
  // A stated rate gets no order unasked, and the preview may have promised one.
  const isShuffled = files.every(({ carriers }) => carriers.includes("order"));
  return {
    rate,
    smallest_leak: null,
    resist_repair: forecast.resist_repair ? "true" : null,
    shuffle: fields.shuffle || (isShuffled ? "true" : null),
  };
}

function marksOf({ forecast, files, options, study, usualThreat }) {
  if (!files.some(({ carriers }) => carriers.includes("marks")))
    return el("p", "No value is changed.");
  if (!forecast?.curve.length) {
    const rate = options.rate ?? files[0].chosen.rate;
    const amount = rate ? `A copy changes ${percent(rate)} of the points, as` : "The marks are as";
    return [el("p", `${amount} stated now or for an earlier release.`), notForDiagnosis()];
  }
  const { advice, meets_threat: met, fragment } = forecast;
  const told = (text, isMet) => (isMet ? el("p", linked(text)) : cautions([text]));
  const isAlone = files.length === 1 && !study;
  return [
    study &&
      !usualThreat &&
      cautions([
        "A study is planned for the usual recipients, colluders and noise. " +
          "For more marks, give `rate` or `smallest_leak`.",
      ]),
    !isAlone &&
      !study &&
      el(
        "p",
        usualThreat
          ? "For the first file:"
          : "Each file gets the rate that was planned for the first.",
      ),
    study && el("p", "For all its tables together:"),
    told(advice, met),
    fragment && !advice.includes(fragment.advice) && told(fragment.advice, fragment.met),
    el(
      "p.quiet",
      "A mark is one plausible change to the data. More marks trace more leaks, but leave less " +
        "of the data true. The number cannot be changed once a copy is out.",
    ),
    isAlone && forecastChoice(forecast),
    notForDiagnosis(),
  ];
}
