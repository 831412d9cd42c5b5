// Who has a copy, and all that can be fetched about each.

import { get, may } from "../../api.js";
import { el, fill } from "../../dom.js";
import { offer } from "../../parts/dialogs.js";
import { action, field, form, input, saving } from "../../parts/forms.js";
import { Listing, PAGE_SIZE, table } from "../../parts/listing.js";
import { empty, when } from "../../parts/page.js";
import { counted, isStudy, pathOf, whole } from "../../wording.js";

const MARKS = { Marks: ({ changed }) => (changed === null ? "not counted" : whole(changed)) };

/**
 * `links` has `share`, `directLink` and `revokeAll`, which each open a question for one name.
 * `about` are the columns that describe a copy.
 */
export async function recipientsOf(dataset, links, signal, about = MARKS) {
  const path = `v1/${pathOf(dataset.id)}/copies`;
  const columns = {
    Recipient: ({ recipient }) => el("bdi", recipient),
    Issued: ({ issued_at }) => when(issued_at),
    ...about,
    ...(may("issue") && { "": ({ recipient }) => handOver(dataset, recipient, links) }),
  };
  const next = may("issue")
    ? "Name the recipients under Issue copies. " +
      "You can then download each one’s copy, or send it a link."
    : "Issuing copies needs a key with the scope issue.";
  const all = new Listing({ path, columns, signal, whenEmpty: empty("Nobody yet", next) });
  const shown = el("div");

  const showAll = async () => {
    fill(shown, await all.first());
    search.hidden = all.total <= PAGE_SIZE;
    search.reset();
  };
  const showSome = (caption, copies) =>
    fill(
      shown,
      copies.length > 0 && table(columns, copies),
      el("div.pager", el("span.quiet", { role: "status" }, caption), action("Show all", showAll)),
    );
  const name = input("recipient", { type: "search", required: true });
  const search = form({
    fields: field("Find by exact name", name),
    button: "Find",
    async submit() {
      const { items } = await get(path, { recipient: name.value.trim() });
      showSome(items.length ? "Found." : "Nobody of that name has a copy. Capitals count.", items);
    },
  });
  search.classList.add("search");
  await showAll();

  return {
    element: [search, shown],
    refresh: () => all.redraw(),
    // New recipients come last, which in a long list is many pages away.
    async showIssued(copies) {
      await showAll();
      if (all.total > PAGE_SIZE && copies.length > 0 && copies.length <= PAGE_SIZE) {
        showSome(`Just issued, of ${counted(all.total, "recipient")}.`, copies);
      }
    },
  };
}

function handOver(dataset, recipient, links) {
  // Copies under one name would be mixed up, and one sent to the wrong hands accuses an innocent.
  const name = (own) => `${recipient} - ${own}`;
  return [
    saving("Download", `v1/${pathOf(dataset.id)}/copy`, name, {
      query: { recipient },
      label: `Download the copy for ${recipient}`,
    }),
    action("Share", () => links.share(recipient), { label: `Share with ${recipient}` }),
    action("More", () => more(dataset, recipient, links), { label: `More for ${recipient}` }),
  ];
}

function more({ id, owner, carriers }, recipient, links) {
  const [path, query] = [`v1/${pathOf(id)}`, { recipient }];
  const never = "Never give it to the recipient.";
  return offer(
    ["The copy for ", el("bdi", recipient)],
    [
      carriers.includes("marks") &&
        !isStudy(id) && [
          saving("Save the changes", `${path}/changes`, `changes for ${recipient}.csv`, { query }),
          `Each value that this copy changed, beside the true one. ${never}`,
        ],
      carriers.includes("pseudonyms") && [
        saving("Save the ids", "v1/ids", `ids for ${recipient}.csv`, {
          query: { owner, recipient },
        }),
        `Its pseudonyms, beside the real ids. ${never}`,
      ],
      [
        saving("Save the receipt", `${path}/receipt`, (own) => `${recipient} - ${own}`, {
          query,
        }),
        "The signed record of what it was given. Send it along with a copy that you deliver.",
      ],
      [
        action("Make a direct link", () => links.directLink(recipient)),
        "For a program: it downloads at once, with no page and no terms.",
      ],
      [
        action("Revoke all its links", () => links.revokeAll(recipient), { kind: "danger" }),
        "Its pages and direct links, also any that an earlier version of dyepack did not list.",
      ],
    ],
  );
}
