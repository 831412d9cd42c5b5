// Adding data: first a description of what would happen, and then the very request described.

import { CARRIERS, COLUMNS } from "../../options.js";
import { get } from "../api.js";
import { el, fill } from "../dom.js";
import { checkedFiles, chosenFile, dropZone, hasFiles } from "../parts/files.js";
import { form } from "../parts/forms.js";
import { card, heading } from "../parts/page.js";
import { Progress } from "../parts/progress.js";
import { Folder } from "../sending/filesets.js";
import {
  DEFAULT_OWNER,
  THREAT,
  carrierFields,
  ownerFields,
  panelFields,
  readingFields,
  readingValues,
  specField,
  threatFields,
} from "./adding/fields.js";
import { ofOtherOwners, previewOf } from "./adding/preview.js";
import { Spec, withoutLines } from "./adding/spec.js";

/** With the `id` of a study, it opens with that study's owner. */
export async function newDatasetView({ id, signal }) {
  const listed = async (path) => (await get(path, { limit: 1000 })).items;
  const [models, owners] = await Promise.all(["v1/models", "v1/owners"].map(listed));
  const owner = id && (await get(`v1/studies/${id}`)).owner;
  const progress = new Progress(signal);
  const preview = el("div");
  const reading = readingFields();
  const spec = new Spec();
  let [edits, isSpecNew] = [0, false];

  // What is shown must be about what the form says, even if it was edited during the check.
  const checkLatest = async () => {
    const [seen, isForSpec] = [edits, isSpecNew];
    const checking = loadSpec().then(() => {
      const values = new FormData(choices);
      return isForSpec && !hasFiles(values) ? null : check(values, spec, progress);
    });
    await Promise.allSettled([checking]);
    return seen === edits || signal.aborted ? checking : checkLatest();
  };
  const loadSpec = async () => {
    if (!isSpecNew) return;
    const files = [...choices.elements.spec.files];
    await (files.length ? spec.load(files, choices) : spec.clear());
    isSpecNew = files.some((file, at) => file !== choices.elements.spec.files[at]);
  };
  const show = (checked) => {
    const inForm = choices.contains(document.activeElement);
    const isEditing =
      inForm && document.activeElement.matches("input:not([type=file]), textarea, select, summary");
    fill(preview, previewOf(checked, page));
    if (!isEditing) preview.querySelector("h2").focus();
  };
  const invalidate = () => {
    edits += 1;
    fill(preview);
  };
  const checkAgain = () => {
    invalidate();
    choices.requestSubmit();
  };
  const page = {
    spec,
    signal,
    picked: { rate: null },
    onEdit: () => (edits += 1),
    async checkRoles(watching) {
      const seen = edits;
      const checked = await check(new FormData(choices), spec, watching);
      if (checked.refusal) throw checked.refusal;
      if (seen === edits) show(checked);
    },
    useOwner(name) {
      choices.elements.owner.value = name;
      checkAgain();
    },
    clearSpec() {
      choices.elements.spec.value = "";
      spec.clear();
      checkAgain();
    },
  };

  const choices = form({
    fields: [
      ownerFields(owners, owner),
      dropZone(
        "Files to share",
        "A table (CSV, .xlsx, Parquet, JSON), genotypes (VCF, PLINK, BGEN, 23andMe) or locations (GPX, " +
          "KML, GeoJSON); zipped or not. Choose a fileset’s files together.",
        signal,
        "Its tables go out together, as one study.",
      ),
      specField(),
      carrierFields(),
      panelFields(models),
      reading,
      threatFields(),
    ],
    button: "Check the data",
    after: progress.element,
    async submit() {
      fill(preview);
      const checked = await checkLatest();
      if (/column|sample/i.test(checked?.refusal?.message)) reading.open = true;
      if (checked) show(checked);
    },
  });
  choices.addEventListener("input", invalidate);
  choices.addEventListener("change", ({ target }) => {
    if (target.name === "spec") isSpecNew = true;
    if (["file", "folder"].includes(target.name)) spec.forgetTables();
    // Typed text waits for Enter or the button. Any other choice is checked at once.
    const isTyped = target.matches("textarea, input:not([type=file], [type=checkbox])");
    const isReady = target.name === "spec" || hasFiles(new FormData(choices));
    if (isReady && !isTyped) checkAgain();
  });

  return [
    heading("Add data", {
      back: { href: "#/datasets", label: "Datasets" },
      lead: "You will see what each copy would have before anything is stored or issued.",
    }),
    card(null, choices),
    preview,
  ];
}

/** The `fields` of the request, with their description or else the `refusal` of them. */
async function check(values, spec, progress) {
  const texts = (options) =>
    Object.fromEntries(options.map(({ name }) => [name, values.get(name)]));
  const reading = readingValues(values);
  const panel = chosenFile(values, "panel");
  const companions = [...spec.sources, panel, reading.protect, reading.pedigree].filter(Boolean);
  const file = await checkedFiles(values, companions);
  const fitted = panel && (await progress.run("v1/models", { file: panel, ...texts(COLUMNS) }));
  const original = { model: fitted?.model ?? values.get("model"), ...reading };
  const fields = {
    file,
    study: file[0] instanceof Folder ? file[0].root : null,
    owner: values.get("owner").trim() || DEFAULT_OWNER,
    separate: values.get("separate"),
    rate: values.get("rate"),
    smallest_leak: values.get("smallest_leak").trim(),
    ...original,
    ...texts(CARRIERS),
  };
  const recipients = Number(values.get("recipients") || THREAT.recipients);
  const threat = {
    recipients,
    colluders: Number(values.get("colluders") || Math.min(THREAT.colluders, recipients)),
    noise: Number(values.get("noise") || THREAT.noise),
  };
  const usualThreat = Object.keys(THREAT).every((name) => threat[name] === THREAT[name]);
  try {
    const found = await progress.run("v1/descriptions", { ...fields, spec: spec.file });
    const [first] = found.files;
    first.warnings.unshift(...(fitted?.warnings ?? []));
    let forecast = found.study ? found.study.forecast : first.forecast;
    if (forecast && !usualThreat && !found.study) {
      const asked = { ...original, ...threat, noise: threat.noise / 100, keep: first.keep };
      const { smallest_leak } = fields;
      ({ forecast } = await progress.run("v1/plans", { ...asked, smallest_leak, file: file[0] }));
    }
    return { ...found, fields, forecast, usualThreat, others: await ofOtherOwners(found) };
  } catch (error) {
    if (error.status !== 422 || Object.keys(error.errors ?? {}).length) throw error;
    return { refusal: withoutLines(error) };
  }
}
