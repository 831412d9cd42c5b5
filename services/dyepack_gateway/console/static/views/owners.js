import { call, get } from "../api.js";
import { el } from "../dom.js";
import { ask } from "../parts/dialogs.js";
import { action, field, input, refusal } from "../parts/forms.js";
import { Listing } from "../parts/listing.js";
import { card, empty, heading, when } from "../parts/page.js";
import { counted } from "../wording.js";

export async function ownersView({ signal }) {
  const erasing = (name) => async () => (await erase(name)) && owners.first();
  const owners = new Listing({
    path: "v1/owners",
    signal,
    whenEmpty: empty("No owners yet", "An owner is named when a dataset is added."),
    columns: {
      Owner: ({ name }) => el("bdi", name),
      Since: ({ created_at }) => when(created_at),
      "": ({ name }) => action("Erase", erasing(name), { label: `Erase ${name}`, kind: "danger" }),
    },
  });
  return [
    heading("Owners", { lead: "The people and cohorts whose data you hold." }),
    card(null, await owners.first()),
  ];
}

async function erase(owner) {
  const { datasets, copies, verdicts, deleted_datasets } = await get("v1/erasure", { owner });
  const lost = [
    copies > 0 && `${counted(copies, "copy", "copies")} of their data could never be traced again.`,
    verdicts > 0 &&
      `${counted(verdicts, "verdict")} would be destroyed. First save any report or bundle you need.`,
  ];
  const remains = `, and what is left of ${counted(deleted_datasets, "deleted dataset")}`;
  return ask({
    title: ["Erase ", el("bdi", owner), "?"],
    text:
      `This destroys their key, ${counted(verdicts, "verdict")} and ${counted(datasets, "dataset")}, ` +
      `with all recipients, links and receipts${deleted_datasets ? remains : ""}. The audit log ` +
      "keeps its entries, and backups made before now still hold it all.",
    fields: [
      lost.filter(Boolean).map((text) => el("div.notice.bad", el("strong", text))),
      field("Type the owner’s name to confirm", input("name", { required: true })),
    ],
    button: "Erase for good",
    danger: true,
    async submit(values) {
      const typed = values.get("name").trim().normalize();
      if (typed !== owner.trim().normalize()) throw refusal("name", "That is not their name.");
      await call("DELETE", "v1/owners", { query: { name: owner } });
    },
  });
}
