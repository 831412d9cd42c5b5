// One release of a study: who has which share of it, its tables, and the releases around it.

import { get, may } from "../api.js";
import { el } from "../dom.js";
import { action } from "../parts/forms.js";
import { movesPicture } from "../parts/moves.js";
import { card, heading, linked, notice } from "../parts/page.js";
import { counted, moment, size } from "../wording.js";
import { takeAdded } from "./dataset.js";
import { askToDelete } from "./dataset/deletion.js";
import { issueForm, otherCautions } from "./dataset/issuing.js";
import { recipientsOf } from "./dataset/recipients.js";
import { sharesOf } from "./dataset/sharing.js";
import { withdrawalsOf } from "./dataset/withdrawals.js";
import { checkOf, shareColumns, tablesAndKeys, timelineOf } from "./study/contents.js";

export async function studyView({ id, signal }) {
  const [added] = takeAdded();
  const [study, contents] = await Promise.all([
    get(`v1/studies/${id}`),
    get(`console/studies/${id}`),
  ]);
  const datasets = contents.tables.map((table) => table.dataset);
  // The parts of a dataset's page serve a study too.
  const dataset = {
    ...study,
    filename: study.name,
    carriers: [...new Set(datasets.flatMap((one) => one.carriers))],
    warnings: added?.warnings ?? [],
  };
  const timeline = await timelineOf(study);
  const releases = { choice: () => null, refresh: timeline.refresh };
  const page = { dataset, releases, signal, onIssued: (issued) => copies.showIssued(issued) };
  const shares = may("issue") && (await sharesOf(page));
  const listCopies = () => recipientsOf(dataset, shares, signal, shareColumns(study, contents));
  const copies = may("issue", "trace") && (await listCopies());
  const moved =
    may("issue") &&
    contents.tables.filter((x) => x.dataset.summary.columns?.some((y) => y.largest_move));
  return [
    heading(study.name, {
      back: { href: "#/datasets", label: "Datasets" },
      lead: [
        `A study of ${counted(study.files, "file")}, ${size(study.size)} · `,
        `${moment(study.created_at)} · Owner: `,
        el("bdi", study.owner),
      ],
      actions: [
        may("issue") && el("a.button", { href: `#/datasets/new/${id}` }, "Add the next release"),
        may("admin") && [
          el("a.button", { href: `#/audit/${id}` }, "Its audit log"),
          action("Delete", () => askToDelete(dataset), { kind: "danger" }),
        ],
      ],
    }),
    timeline.latest.id !== id &&
      notice(
        "There is ",
        el("a", { href: `#/studies/${timeline.latest.id}` }, "a later release"),
        ".",
      ),
    otherCautions(dataset.warnings),
    card("Who has a copy", copies.element ?? el("p", "This list needs the scope issue or trace.")),
    may("issue") && card("Issue copies", await issueForm(page)),
    shares && card("Shared links", shares.element),
    may("issue") && card("Withdrawals", await withdrawalsOf(study.owner, signal, copies.refresh)),
    card("Releases", timeline.element),
    card(
      "What copies change",
      checkOf(contents.tables),
      contents.forecast &&
        el("p", "For all its tables together: ", linked(contents.forecast.advice)),
      moved && movesPicture(moved),
    ),
    card("Tables and keys", tablesAndKeys(contents)),
  ];
}
