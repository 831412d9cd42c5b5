// One dataset: issuing copies, and who has one.

import { download, get, may, post } from "../api.js";
import { el, fill } from "../dom.js";
import { ask, reveal } from "../parts/dialogs.js";
import { chosenFile } from "../parts/files.js";
import { action, field, form, input, refusal, select } from "../parts/forms.js";
import { Listing, PAGE_SIZE, table } from "../parts/listing.js";
import { card, cautions, empty, facts, heading, notForDiagnosis, when } from "../parts/page.js";
import { Progress } from "../parts/progress.js";
import { counted, figures, kindOf, moment, percent, summaryFacts, whole } from "../wording.js";

const DAY = 86400;
const LIFETIMES = [1, 7, 30, 90].map((days) => [days * DAY, counted(days, "day")]);

// That warning has a notice of its own, where copies are issued.
const others = (warnings) => warnings.filter((text) => !text.includes("not for diagnosis"));

export async function datasetView({ id, signal }) {
  const dataset = await get(`v1/datasets/${id}`);
  const { summary, settings } = dataset;
  const copies = may("issue", "trace") && (await recipientsOf(dataset, signal));
  return [
    heading(dataset.filename, {
      back: { href: "#/datasets", label: "Datasets" },
      lead: [`${kindOf(summary)} · Owner: `, el("bdi", dataset.owner)],
    }),
    cautions(others(dataset.warnings)),
    may("issue") && card("Issue copies", issueForm(id, copies.showIssued, signal)),
    card("Who has a copy", copies.element ?? el("p", "This list needs the scope issue or trace.")),
    card(
      "About this dataset",
      facts([
        ...summaryFacts(summary),
        [
          "Marks",
          settings.rate && `${percent(settings.rate)} of the points in each copy, on average`,
        ],
        ["Scheme", settings.scheme],
        ["Added", moment(dataset.created_at)],
        ["Dataset id", id],
      ]),
    ),
  ];
}

function issueForm(id, onIssued, signal) {
  const progress = new Progress(signal);
  const outcome = el("div", { role: "status" });
  const typed = el("textarea", { name: "recipients", rows: 3, spellcheck: "false" });
  const element = form({
    fields: [
      el(
        "div.columns",
        field("Recipients, one a line", typed, "A name that has a copy keeps the same one."),
        field(
          "Or a list of them",
          input("list", { type: "file" }),
          "A text file, one name a line.",
        ),
      ),
      notForDiagnosis(),
    ],
    button: "Issue copies",
    after: [progress.element, outcome],
    async submit(values) {
      fill(outcome);
      const lines = `${typed.value}\n${await textOf(chosenFile(values, "list"))}`.split(/[\r\n]/);
      const recipients = lines.map((line) => line.trim()).filter(Boolean);
      if (!recipients.length) throw refusal("recipients", "Name at least one recipient.");
      const job = await post(`v1/datasets/${id}/issuances`, { recipients });
      // An issuance that stops half-way has still issued some copies, and they must be listed.
      const result = await progress.result(job).catch(async (error) => {
        if (!signal.aborted) await onIssued([]);
        throw error;
      });
      element.reset();
      await onIssued(result.copies);
      const ready = `${counted(result.issued, "copy is", "copies are")} ready.`;
      const effects = figures(result.effects);
      fill(
        outcome,
        el("div.notice.good", `${ready} Give each only to its own recipient.`),
        effects.length > 0 && facts(effects),
        cautions(others(result.warnings)),
      );
    },
  });
  return element;
}

async function textOf(file) {
  if (!file) return "";
  const bytes = new Uint8Array(await file.arrayBuffer());
  const wide = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.subarray(0, 2).join()];
  let text;
  try {
    text = new TextDecoder(wide ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    text = new TextDecoder("windows-1252").decode(bytes);
  }
  if (text.includes("\0")) throw refusal("list", "This is not text. Save it as plain text.");
  return text;
}

async function recipientsOf(dataset, signal) {
  const path = `v1/datasets/${dataset.id}/copies`;
  const columns = {
    Recipient: ({ recipient }) => el("bdi", recipient),
    Issued: ({ issued_at }) => when(issued_at),
    Marks: ({ changed }) => (changed === null ? "not counted" : whole(changed)),
    ...(may("issue") && { "": ({ recipient }) => handOver(dataset, recipient) }),
  };
  const next = may("issue")
    ? "Name the recipients above. You can then download each one’s copy, or send it a link."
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
    // New recipients come last, which in a long list is many pages away.
    async showIssued(copies) {
      await showAll();
      if (all.total > PAGE_SIZE && copies.length > 0 && copies.length <= PAGE_SIZE) {
        showSome(`Just issued, of ${counted(all.total, "recipient")}.`, copies);
      }
    },
  };
}

function handOver({ id, filename }, recipient) {
  // Copies under one name would be mixed up, and one sent to the wrong hands accuses an innocent.
  const save = () =>
    download(`v1/datasets/${id}/copy`, { recipient }, `${recipient} - ${filename}`);
  const share = async () => {
    const title = ["Link for ", el("bdi", recipient)];
    const link = await ask({
      title,
      text: "Anyone with the link can download this copy, so send it to this recipient alone.",
      fields: field("It works for", select("expires_in", LIFETIMES, 7 * DAY)),
      button: "Make the link",
      submit: (values) =>
        post(`v1/datasets/${id}/links`, {
          recipient,
          expires_in: Number(values.get("expires_in")),
        }),
    });
    if (!link) return;
    const hint = `It works until ${moment(link.expires_at)}, unless your key is revoked or rotated.`;
    await reveal({ title, label: "Link", secret: link.url, hint });
  };
  return [
    action("Download", save, { label: `Download the copy for ${recipient}` }),
    action("Share a link", share, { label: `Share a link with ${recipient}` }),
  ];
}
