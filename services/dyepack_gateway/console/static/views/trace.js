import { get } from "../api.js";
import { el } from "../dom.js";
import { checkedFiles, chosenFile, dropZone } from "../parts/files.js";
import { field, form, refusal, select, textarea } from "../parts/forms.js";
import { Listing } from "../parts/listing.js";
import { badge, card, disclosure, empty, heading, notice, when } from "../parts/page.js";
import { Progress } from "../parts/progress.js";
import { counted, whole } from "../wording.js";
import { pastedLeaks } from "./verdict.js";

const BOUNDS = [1e3, 1e4, 1e6, 1e9].map((odds) => [1 / odds, `1 in ${whole(odds)}`]);
const MOST_NAMED = 3;
const PASTED = "pasted text";

export async function traceView({ signal }) {
  const earlier = new Listing({
    path: "v1/attributions",
    signal,
    whenEmpty: empty("Nothing has been traced", "If you find your data somewhere, drop it above."),
    columns: {
      Leak: ({ id, leak_filename, leak_files: files = [] }) => [
        el("a", { href: `#/trace/${id}` }, el("bdi", leak_filename)),
        files.length > 1 && el("small", counted(files.length, "file")),
      ],
      Verdict: ({ verdict }) => badge(verdict),
      Accused: ({ accused }) => accusedIn(accused),
      Traced: ({ traced_at }) => when(traced_at),
    },
  });
  const [page, list] = await Promise.all([get("v1/datasets", { limit: 1000 }), earlier.first()]);
  const datasets = page.items.filter((dataset) => dataset.recipients);
  return [
    heading("Trace a leak", { lead: "Find out whose copy it came from." }),
    !datasets.length &&
      !page.next &&
      notice(
        "No copy has been issued yet, so there is nobody to trace a leak to. Begin with ",
        el("a", { href: "#/datasets" }, "a dataset"),
        ".",
      ),
    card(null, leakForm(datasets, signal)),
    card("Earlier traces", list),
  ];
}

export const boundField = (hint) =>
  field(
    "Chance of naming an innocent, at most",
    select("false_accusation", BOUNDS),
    `${hint} A stricter bound needs more evidence.`,
  );

function leakForm(datasets, signal) {
  const progress = new Progress(signal);
  const choices = datasets.map(({ id, filename, owner, options }) => [
    id,
    `${filename} (${[owner, options.sample].filter(Boolean).join(", ")})`,
  ]);
  const pasted = textarea("pasted", { rows: 4, wrap: "off" });
  return form({
    fields: [
      dropZone(
        "Leaked files",
        "Give them exactly as you found them: partial, altered or in another format. Several " +
          "files are one leak.",
        signal,
      ),
      field("Or paste the leak", pasted, "Rows of a table, or any text that may hold pseudonyms."),
      disclosure(
        "Where to look, and how sure to be",
        el(
          "div.columns",
          field("Dataset", select("dataset", [["", "Search them all"], ...choices])),
          boundField("Choose before you trace."),
        ),
      ),
    ],
    button: "Trace this leak",
    after: progress.element,
    async submit(values) {
      const text = pasted.value.trim() && new File([pasted.value], PASTED);
      if (text) values.append("file", text);
      else if (!chosenFile(values, "file")) throw refusal("file", "Choose a file, or paste text.");
      const job = await progress.submit("v1/attributions", {
        file: await checkedFiles(values),
        dataset: values.get("dataset"),
        false_accusation: values.get("false_accusation"),
      });
      if (text) pastedLeaks.set(job.id, text);
      if (!signal.aborted) location.hash = `#/trace/${job.id}`;
    },
  });
}

export function accusedIn(names) {
  if (!names.length) return el("span.quiet", "Nobody");
  if (names.length > MOST_NAMED) return counted(names.length, "recipient");
  return names.map((name, place) => [place > 0 && ", ", el("bdi", name)]);
}
