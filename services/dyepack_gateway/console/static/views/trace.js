import { get } from "../api.js";
import { el } from "../dom.js";
import { checkFiles, dropZone } from "../parts/files.js";
import { field, form, select } from "../parts/forms.js";
import { Listing } from "../parts/listing.js";
import { badge, card, disclosure, empty, heading, notice, when } from "../parts/page.js";
import { Progress } from "../parts/progress.js";
import { counted, whole } from "../wording.js";

const BOUNDS = [1e3, 1e4, 1e6, 1e9].map((odds) => [1 / odds, `1 in ${whole(odds)}`]);
const MOST_NAMED = 3;

export async function traceView({ signal }) {
  const earlier = new Listing({
    path: "v1/attributions",
    signal,
    whenEmpty: empty("Nothing has been traced", "If you find your data somewhere, drop it above."),
    columns: {
      Leak: ({ id, leak_filename }) => el("a", { href: `#/trace/${id}` }, el("bdi", leak_filename)),
      Verdict: ({ verdict }) => badge(verdict),
      Accused: ({ accused }) => accusedIn(accused),
      Traced: ({ traced_at }) => when(traced_at),
    },
  });
  const [page, list] = await Promise.all([get("v1/datasets", { limit: 1000 }), earlier.first()]);
  const datasets = page.items.filter((dataset) => dataset.recipients);
  return [
    heading("Trace a leak", { lead: "Find out whose copy a file came from." }),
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

function leakForm(datasets, signal) {
  const progress = new Progress(signal);
  const choices = datasets.map(({ id, filename, owner, options }) => [
    id,
    `${filename} (${[owner, options.sample].filter(Boolean).join(", ")})`,
  ]);
  return form({
    fields: [
      dropZone(
        "Leaked file",
        "Give it exactly as you found it. It may be partial, altered or in another format.",
        signal,
      ),
      disclosure(
        "Where to look, and how sure to be",
        el(
          "div.columns",
          field("Dataset", select("dataset", [["", "Search them all"], ...choices])),
          field(
            "Chance of naming an innocent, at most",
            select("false_accusation", BOUNDS),
            "Choose before you trace. A stricter bound needs more evidence.",
          ),
        ),
      ),
    ],
    button: "Trace this leak",
    after: progress.element,
    async submit(values) {
      await checkFiles(values);
      const job = await progress.submit("v1/attributions", Object.fromEntries(values));
      if (!signal.aborted) location.hash = `#/trace/${job.id}`;
    },
  });
}

function accusedIn(names) {
  if (!names.length) return el("span.quiet", "Nobody");
  if (names.length > MOST_NAMED) return counted(names.length, "recipient");
  return names.map((name, place) => [place > 0 && ", ", el("bdi", name)]);
}
