// Adding a dataset: first a preview, and then the very settings previewed.

import { COLUMNS } from "../../options.js";
import { get } from "../api.js";
import { el, fill } from "../dom.js";
import { checkedFiles, chosenFile, dropZone } from "../parts/files.js";
import { form } from "../parts/forms.js";
import { card, heading } from "../parts/page.js";
import { Progress } from "../parts/progress.js";
import {
  THREAT,
  panelFields,
  readingFields,
  readingValues,
  threatFields,
} from "./adding/fields.js";
import { lastChoices, previewOf } from "./adding/preview.js";

export async function newDatasetView({ signal }) {
  const listed = async (path) => (await get(path, { limit: 1000 })).items;
  const [models, owners] = await Promise.all(["v1/models", "v1/owners"].map(listed));
  const progress = new Progress(signal);
  const preview = el("div");
  const reading = readingFields();
  const last = lastChoices(owners);
  let edits = 0;

  // What is shown must be about what the form says, even if it was edited during the check.
  const checkLatest = async () => {
    const seen = edits;
    const checking = check(new FormData(choices), progress);
    await Promise.allSettled([checking]);
    return seen === edits || signal.aborted ? checking : checkLatest();
  };
  const show = (checked) => {
    fill(preview, previewOf(checked, { last, signal, editRoles, checkRoles }));
    const typing = document.activeElement.matches("details :is(input, textarea)");
    if (!typing) preview.querySelector("h2").focus();
  };
  // Roles are written to the form at once, so that a check begun from either button has them.
  const editRoles = (roles) => {
    edits += 1;
    for (const name in roles) choices.elements[name].value = roles[name].join("\n");
  };
  const checkRoles = async (watching) => {
    const seen = edits;
    const checked = await check(new FormData(choices), watching);
    if (checked.refusal) throw checked.refusal;
    if (seen === edits) show(checked);
  };

  const choices = form({
    fields: [
      dropZone(
        "Files to share",
        "A table (CSV, .xlsx, Parquet, JSON), genotypes (VCF, PLINK, BGEN, 23andMe) or locations (GPX, " +
          "KML, GeoJSON); zipped or not. Choose a fileset’s files together.",
        signal,
      ),
      panelFields(models),
      reading,
      threatFields(),
    ],
    button: "Check the file",
    after: progress.element,
    async submit() {
      fill(preview);
      const checked = await checkLatest();
      if (/column|sample/i.test(checked.refusal?.message)) reading.open = true;
      show(checked);
    },
  });
  choices.addEventListener("input", () => {
    edits += 1;
    fill(preview);
  });
  choices.elements.file.addEventListener("change", () => {
    choices.dispatchEvent(new Event("input"));
    choices.requestSubmit();
  });

  return [
    heading("Add a dataset", {
      back: { href: "#/datasets", label: "Datasets" },
      lead: "You will see what was recognised, and what marks cost and buy, before anything is issued.",
    }),
    card(null, choices),
    preview,
  ];
}

/** The preview of the first file, or the `refusal` of it. */
async function check(values, progress) {
  const files = await checkedFiles(values);
  const texts = (options) => Object.fromEntries(options.map(({ name }) => [name, values.get(name)]));
  const panel = chosenFile(values, "panel");
  const fitted = panel && (await progress.run("v1/models", { file: panel, ...texts(COLUMNS) }));
  const original = {
    file: files,
    model: fitted?.model ?? values.get("model"),
    ...readingValues(values),
  };
  const recipients = Number(values.get("recipients") || THREAT.recipients);
  const threat = {
    recipients,
    colluders: Number(values.get("colluders") || Math.min(THREAT.colluders, recipients)),
    noise: Number(values.get("noise") || THREAT.noise),
  };
  const asked = {
    original,
    smallest_leak: values.get("smallest_leak").trim(),
    usualThreat: Object.keys(THREAT).every((name) => threat[name] === THREAT[name]),
  };
  const job = await progress.submit("v1/plans", {
    ...original,
    ...threat,
    file: files[0],
    noise: threat.noise / 100,
    smallest_leak: asked.smallest_leak,
  });
  try {
    const plan = await progress.result(job);
    return { ...asked, ...plan, warnings: [...(fitted?.warnings ?? []), ...plan.warnings] };
  } catch (error) {
    if (error.status !== 422) throw error;
    return { ...asked, refusal: error };
  }
}
