import { post } from "../api.js";
import { el } from "../dom.js";
import { checkboxes, field, form, input, refusal } from "../parts/forms.js";
import { Listing } from "../parts/listing.js";
import { badge, card, empty, heading, when } from "../parts/page.js";
import { revealSecret } from "./webhook.js";

const EVENTS = {
  "leak.attributed": "A trace has named a recipient.",
  "leak.found": "A scan has found a file that holds your data.",
  "share.accepted": "A recipient has accepted on its page.",
  "copy.downloaded": "A recipient has downloaded its copy through a link.",
  "withdrawal.recorded": "People have withdrawn from an owner’s data.",
  "job.succeeded": "Any job has finished.",
  "job.failed": "Any job has failed.",
};

export async function webhooksView({ signal }) {
  const webhooks = new Listing({
    path: "v1/webhooks",
    signal,
    whenEmpty: empty("No webhooks yet", "Add an address below, then send it a test event."),
    columns: {
      Address: ({ id, url }) => el("a", { href: `#/webhooks/${id}` }, el("bdi", url)),
      Events: ({ events }) => events.join(", "),
      Status: ({ enabled }) => badge(enabled ? "active" : "disabled"),
      Added: ({ created_at }) => when(created_at),
    },
  });
  const address = input("url", { type: "url", required: true, placeholder: "https://" });
  const adding = form({
    fields: [
      field("Address", address),
      checkboxes("Events", "events", EVENTS, Object.keys(EVENTS)),
    ],
    button: "Add the webhook",
    async submit(values) {
      const events = values.getAll("events");
      if (!events.length) throw refusal("events", "Choose at least one event.");
      const made = await post("v1/webhooks", { url: address.value, events }).catch((error) => {
        throw error.status === 422 ? refusal("url", error.errors.url ?? error.message) : error;
      });
      adding.reset();
      await revealSecret(made);
      await webhooks.first();
    },
  });
  return [
    heading("Webhooks", {
      lead: "Tell another system when something happens. Events hold ids, never names or data.",
    }),
    card(null, await webhooks.first()),
    card("Add a webhook", adding),
  ];
}
