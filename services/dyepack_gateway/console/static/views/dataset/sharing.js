// Recipients' links: pages where they accept the terms and download, and direct links.

import { call, get, post, save } from "../../api.js";
import { el, fill } from "../../dom.js";
import { ask, reveal, tell } from "../../parts/dialogs.js";
import { action, field, input, refusal, select, textarea } from "../../parts/forms.js";
import { Listing } from "../../parts/listing.js";
import { badge, publicKey, when } from "../../parts/page.js";
import { Progress } from "../../parts/progress.js";
import { earlierRecipients, recipientFields, recipientsIn } from "../../parts/recipients.js";
import { textIn } from "../../parts/texts.js";
import { counted, moment, pathOf, whole } from "../../wording.js";
import { issue, otherCautions } from "./issuing.js";

const LIFETIMES = [1, 7, 14, 30, 90].map((days) => [days, counted(days, "day")]);
const USUAL_DAYS = 7;
const DAY = 86400;
const MOST_RECIPIENTS = 1000;
const WATCH_MS = 5000;

const works = ({ state }) => !["expired", "revoked"].includes(state);

export async function sharesOf(page) {
  const outcome = el("div", { role: "status" });
  const revoking = (one) => async () => (await revoke(one, page.dataset)) && shares.refresh();
  const shares = new Listing({
    path: `console/links/${page.dataset.id}`,
    changing: works,
    everyMs: WATCH_MS,
    signal: page.signal,
    columns: {
      "Shared with": ({ recipient, datasets, kind, study }) => [
        el("bdi", recipient),
        kind === "direct" && el("small", "direct link"),
        !study && datasets.length > 1 && el("small", counted(datasets.length, "file")),
      ],
      State: ({ state, accepted_at }) => [
        badge(state),
        accepted_at && el("small", `accepted ${moment(accepted_at)}`),
      ],
      Downloads: ({ downloads, downloaded_at: last }) => [
        downloads ? whole(downloads) : "None",
        last && el("small", `last ${moment(last)}`),
      ],
      Terms: (one) =>
        one.terms_sha256
          ? action("Read", () => showTerms(one), { label: `Read the terms for ${one.recipient}` })
          : "None",
      Ends: ({ expires_at, revoked_at }) => when(revoked_at ?? expires_at),
      "": (one) =>
        works(one) && [
          action("Link", () => showLink(one), { label: `Show the link for ${one.recipient}` }),
          action("Revoke", revoking(one), {
            label: `Revoke the link for ${one.recipient}`,
            kind: "danger",
          }),
        ],
    },
  });
  const share = async (recipient) => {
    const made = await askToShare(page, recipient);
    if (!made) return;
    await Promise.all([shares.first(), page.releases.refresh()]);
    const ready = `${counted(made.items.length, "link is", "links are")} ready.`;
    fill(
      outcome,
      el("div.notice.good", `${ready} Send each only to its own recipient.`),
      made.items.length > 1 &&
        el(
          "p",
          action("Save these links", () => saveLinks(made.items, page.dataset.filename)),
        ),
      otherCautions(made.warnings.filter((text) => !page.dataset.warnings.includes(text))),
    );
    if (made.items.length === 1) await showLink(made.items[0]);
  };
  // Each of these changes the list, wherever on the page it is begun.
  const listing = (change) => async (recipient) => {
    const made = await change(page.dataset, recipient);
    if (made) await shares.first();
    if (made?.url) await showLink(made);
  };
  return {
    share,
    directLink: listing(askForDirectLink),
    revokeAll: listing(askToRevokeAll),
    element: [
      el(
        "p.quiet",
        "A link opens a page where the recipient accepts your terms, then downloads its copy and a " +
          "signed receipt. ",
        publicKey("Your public key"),
        " checks receipts.",
      ),
      await shares.first(),
      outcome,
      action("Share by link", () => share()),
    ],
  };
}

/** Without a `recipient`, it asks for names too. */
async function askToShare(page, recipient) {
  const { dataset, releases, signal } = page;
  const progress = new Progress(signal);
  const terms = textarea("terms");
  return ask({
    title: recipient ? ["Share with ", el("bdi", recipient)] : "Share by link",
    text: "Whoever has a link can accept and download, and a leak of that copy names its recipient.",
    fields: [
      !recipient &&
        recipientFields(
          "Share with, one a line",
          "A new name is issued a copy of everything.",
          await earlierRecipients(dataset.owner),
        ),
      el(
        "div.columns",
        field("Terms (optional)", terms, "Plain text. A receipt holds their SHA-256."),
        field("Or a file of terms", input("terms_file", { type: "file" })),
        field("Sender (optional)", input("sender"), "Whom the page names, in place of the owner."),
        field("A link works for", select("days", LIFETIMES, USUAL_DAYS)),
      ),
      releases.choice("Also on the page"),
    ],
    button: recipient ? "Make the link" : "Make the links",
    after: progress.element,
    async submit(values) {
      const recipients = recipient ? [recipient] : await recipientsIn(values, dataset.owner);
      if (recipients.length > MOST_RECIPIENTS) {
        throw refusal("recipients", `Share with at most ${whole(MOST_RECIPIENTS)} at a time.`);
      }
      const written = await textIn(values, "terms_file");
      if (written && terms.value.trim()) throw refusal("terms", "Give terms or a file, not both.");
      // Checked here too, so that nobody is issued a copy for a link that will be refused.
      if (written.startsWith("{\\rtf"))
        throw refusal("terms_file", "This is RTF. Save it as plain text.");
      const datasets = values.getAll("datasets");
      const unissued = await lacking([dataset.id, ...datasets], recipients);
      const onIssued = unissued[0] === dataset.id ? page.onIssued : () => {};
      const issued = await issue(unissued, recipients, progress, { signal, onIssued });
      const { items } = await post(`v1/${pathOf(dataset.id)}/shares`, {
        recipients,
        datasets,
        terms: written || terms.value,
        days: Number(values.get("days")),
        sender: values.get("sender").trim() || undefined,
      });
      return { items, warnings: issued.flatMap((result) => result.warnings) };
    },
  });
}

/** The datasets of which some of these may have no copy. */
async function lacking(ids, [recipient, ...others]) {
  if (others.length) return ids;
  const found = await Promise.all(ids.map((id) => get(`v1/${pathOf(id)}/copies`, { recipient })));
  return ids.filter((_, at) => !found[at].items.length);
}

function askForDirectLink({ id }, recipient) {
  return ask({
    title: ["Direct link for ", el("bdi", recipient)],
    text: "Anyone with the link can download this copy, so send it to this recipient alone.",
    fields: field("It works for", select("days", LIFETIMES, USUAL_DAYS)),
    button: "Make the link",
    submit: (values) =>
      post(`v1/${pathOf(id)}/links`, { recipient, expires_in: values.get("days") * DAY }),
  });
}

async function showTerms({ id, recipient, terms_sha256: digest }) {
  const { terms } = await get(`console/terms/${id}`);
  return tell(
    ["The terms for ", el("bdi", recipient)],
    el("div.terms", { dir: "auto", tabindex: 0 }, terms),
    el("p", el("small", `A receipt holds their SHA-256: ${digest}`)),
  );
}

function showLink({ recipient, url, expires_at }) {
  const lifetime = `It works until ${moment(expires_at)}, unless it is revoked.`;
  const hint = `${lifetime} Send it to this recipient alone.`;
  return reveal({ title: ["Link for ", el("bdi", recipient)], label: "Link", secret: url, hint });
}

/** Each line starts with its link, so that a spreadsheet takes no name for a formula. */
function saveLinks(shares, filename) {
  const lines = shares.map(({ url, recipient }) => `${url} ${recipient}\n`);
  save(new Blob(lines, { type: "text/plain" }), `links for ${filename}.txt`);
}

/** Ask to revoke one link. If its recipient has others that work, say so and offer to end them. */
async function revoke({ id, recipient, datasets, study }, dataset) {
  const others = (await get("v1/links", { recipient })).items.filter((link) => link.id !== id);
  const toThisFile = others.filter((link) =>
    [link.study, ...link.datasets].includes(dataset.id),
  ).length;
  const reaches = [
    ["link", "Only this link"],
    toThisFile > 0 && ["dataset", `All ${toThisFile + 1} of its links to this file`],
    others.length > toThisFile && [
      "recipient",
      `All ${others.length + 1} of its links, to any file`,
    ],
  ];
  const files =
    !study && datasets.length > 1 ? `, for all ${whole(datasets.length)} of its files` : "";
  return ask({
    title: ["Revoke the link for ", el("bdi", recipient), "?"],
    text: `It stops working at once${files}. Its receipts are kept, and its copy stays traceable.`,
    fields: others.length > 0 && [
      el(
        "div.notice.caution",
        el("bdi", recipient),
        ` has ${counted(others.length, "other link that still works", "other links that still work")}.`,
      ),
      field("What to revoke", select("reach", reaches.filter(Boolean))),
    ],
    button: "Revoke it",
    danger: true,
    submit(values) {
      const reach = values.get("reach") ?? "link";
      if (reach === "link") return call("DELETE", `v1/shares/${id}`);
      return revokeLinks(recipient, reach === "dataset" ? dataset.id : undefined);
    },
  });
}

function askToRevokeAll({ id }, recipient) {
  const reaches = [
    ["dataset", "Its links to this file"],
    ["recipient", "Its links to any file"],
  ];
  return ask({
    title: ["Revoke all links for ", el("bdi", recipient), "?"],
    text: "Its pages and direct links stop working at once. Its copy stays traceable.",
    fields: field("What to revoke", select("reach", reaches)),
    button: "Revoke them",
    danger: true,
    submit: (values) => revokeLinks(recipient, values.get("reach") === "dataset" ? id : undefined),
  });
}

const revokeLinks = (recipient, dataset) =>
  call("DELETE", "v1/links", { query: { recipient, dataset } });
