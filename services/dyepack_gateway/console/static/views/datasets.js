import { may } from "../api.js";
import { el } from "../dom.js";
import { forwardDrops } from "../parts/files.js";
import { Listing } from "../parts/listing.js";
import { card, empty, heading, when } from "../parts/page.js";
import { kindOf, whole } from "../wording.js";

const addLink = () => el("a.button.primary", { href: "#/datasets/new" }, "Add data");

export async function datasetsView({ signal }) {
  if (may("issue")) forwardDrops("#/datasets/new", signal);
  const next = may("issue")
    ? "Drop the files or the folder that you mean to share: tables, genotypes or locations. Each " +
      "recipient then gets its own copy, by which a leak can be traced."
    : "Adding one needs a key with the scope issue. Ask an admin for one.";
  const datasets = new Listing({
    path: "v1/datasets",
    signal,
    whenEmpty: empty("No datasets yet", next, may("issue") && addLink()),
    columns: {
      File: ({ id, filename, options, lineage, collection, study_name: study }) => [
        el("a", { href: `#/datasets/${id}` }, el("bdi", filename)),
        options.sample && el("small", "sample ", el("bdi", options.sample)),
        study && el("small", "in the study ", el("bdi", study)),
        lineage && el("small", "a later release"),
        !collection && el("small", "separate"),
      ],
      Owner: ({ owner }) => el("bdi", owner),
      Data: ({ summary }) => kindOf(summary),
      Recipients: ({ recipients }) => whole(recipients),
      Added: ({ created_at }) => when(created_at),
    },
  });
  const studies = new Listing({
    path: "v1/studies",
    signal,
    columns: {
      Study: ({ id, name, follows }) => [
        el("a", { href: `#/studies/${id}` }, el("bdi", name)),
        follows && el("small", "a later release"),
      ],
      Owner: ({ owner }) => el("bdi", owner),
      Files: ({ files }) => whole(files),
      Recipients: ({ recipients }) => whole(recipients),
      Added: ({ created_at }) => when(created_at),
    },
  });
  const [list] = await Promise.all([datasets.first(), studies.first()]);
  return [
    heading("Datasets", {
      lead: "The files that you share, and who has a copy of each.",
      actions: may("issue") && datasets.total > 0 && addLink(),
    }),
    studies.total > 0 && card("Studies", studies.element),
    card(studies.total > 0 && "Files", list),
  ];
}
