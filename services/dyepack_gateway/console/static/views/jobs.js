import { el } from "../dom.js";
import { action } from "../parts/forms.js";
import { Listing } from "../parts/listing.js";
import { badge, card, empty, heading, linked, nameOf, named, when } from "../parts/page.js";
import { cancelJob, unfinished } from "../parts/progress.js";
import { capitalised, counted, percent } from "../wording.js";

const KINDS = {
  model: "Read a panel",
  plan: "Plan the marks",
  description: "Check data",
  dataset: "Add data",
  issuance: "Issue copies",
  holders: "Find who holds people",
  withdrawal: "Withdraw people",
  attribution: "Trace a leak",
  scan: "Scan for leaks",
};
const holders = ({ owner, people, holders }) => [
  el("bdi", owner),
  `: ${counted(people.length, "person", "people")}, held by ${counted(holders.length, "recipient")}`,
];
const RESULTS = {
  model: ({ model, summary }) => nameOf(model, capitalised(summary.format)),
  plan: ({ filename, summary }) => el("bdi", filename ?? capitalised(summary.format)),
  description: ({ study, files }) =>
    el("bdi", study?.name ?? files.map((x) => x.filename).join(", ")),
  dataset: ({ study, dataset }) => named(study?.id ?? dataset),
  issuance: ({ issued, dataset }) => [`${counted(issued, "copy", "copies")} of `, named(dataset)],
  holders,
  withdrawal: holders,
  attribution: ({ leak_filename }, id) =>
    el("a", { href: `#/trace/${id}` }, "The verdict on ", el("bdi", leak_filename)),
  scan: ({ files }, id) =>
    el("a", { href: `#/scan/${id}` }, `The scan of ${counted(files, "file")}`),
};

export async function jobsView({ signal }) {
  const cancel = async (job) => {
    await cancelJob(job);
    await jobs.refresh();
  };
  const jobs = new Listing({
    path: "v1/jobs",
    signal,
    changing: unfinished,
    whenEmpty: empty(
      "No jobs yet",
      "Add data, issue copies or trace a leak, and the work will be listed here.",
      el("a.button", { href: "#/datasets" }, "Go to your datasets"),
    ),
    columns: {
      Job: (job) => [
        KINDS[job.kind] ?? job.kind,
        unfinished(job) && [": ", nameOf(job.id, "")],
        el("small", job.id),
      ],
      Status: ({ status }) => badge(status),
      Outcome: outcomeOf,
      Submitted: ({ created_at }) => when(created_at),
      "": (job) =>
        unfinished(job) && action("Cancel", () => cancel(job), { label: `Cancel ${job.id}` }),
    },
  });
  return [
    heading("Jobs", {
      lead: "Slow work runs in the background, and goes on if you close this page.",
    }),
    card(null, await jobs.first()),
  ];
}

function outcomeOf({ id, kind, status, step, progress, result, error }) {
  if (status === "running") return `${capitalised(step || "working")}, ${percent(progress)}`;
  if (error) return linked(error.detail);
  return result && RESULTS[kind]?.(result, id);
}
