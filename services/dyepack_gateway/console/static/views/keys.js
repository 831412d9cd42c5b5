import { call, post, session } from "../api.js";
import { el } from "../dom.js";
import { ask, reveal } from "../parts/dialogs.js";
import { action, checkboxes, choice, field, form, input, refusal, select } from "../parts/forms.js";
import { Listing } from "../parts/listing.js";
import { badge, card, heading, publicKey, when } from "../parts/page.js";
import { moment } from "../wording.js";

const SCOPES = {
  issue: "Add datasets, and issue, download and share copies.",
  trace: "Trace leaks and read verdicts.",
  admin: "Manage keys and webhooks, delete datasets, erase owners and read the audit log.",
};
const GRACES = [
  [0, "At once"],
  [3600, "In an hour"],
  [86400, "In a day"],
  [7 * 86400, "In a week"],
];

const isOwn = (key) => key.id === session?.key.id;
const ownWarning = (key) =>
  isOwn(key) ? " You signed in with it, so you will be signed out when it stops." : "";
// A key that a rotation has replaced no longer works, but its links do until it is revoked.
const canRevoke = (key) => key.usable || !(key.revoked_at || key.links_expire_at);

export async function keysView({ signal }) {
  const changing = (change, key) => async () => {
    if (await change(key)) await keys.refresh();
  };
  const keys = new Listing({
    path: "v1/keys",
    signal,
    columns: {
      Key: (key) => [
        el("bdi", key.name || "Unnamed"),
        isOwn(key) && el("span.quiet", " (yours)"),
        el("small", key.id),
      ],
      Scopes: ({ scopes }) => scopes.join(", "),
      Status: statusOf,
      Created: ({ created_at }) => when(created_at),
      "": (key) => {
        const name = key.name || key.id;
        return [
          key.usable &&
            !key.expires_at &&
            action("Rotate", changing(rotate, key), { label: `Rotate ${name}` }),
          canRevoke(key) &&
            action("Revoke", changing(revoke, key), { label: `Revoke ${name}`, kind: "danger" }),
        ];
      },
    },
  });
  const name = input("name", { required: true });
  const creating = form({
    fields: [
      field("Name", name, "Who or what will use it."),
      checkboxes("Scopes", "scopes", SCOPES, []),
    ],
    button: "Create the key",
    async submit(values) {
      const scopes = values.getAll("scopes");
      if (!scopes.length) throw refusal("scopes", "Choose at least one scope.");
      const made = await post("v1/keys", { name: name.value.trim(), scopes });
      creating.reset();
      await revealKey(made);
      await keys.first();
    },
  });
  return [
    heading("API keys", {
      lead: "A key lets a person or a program in, as far as its scopes allow.",
    }),
    card(null, await keys.first()),
    card("Create a key", creating),
    card(
      "The signing key",
      el("p", "It signs your receipts and bundles. Give its public half to whoever checks them."),
      el("p", publicKey("Save the public key")),
    ),
  ];
}

function statusOf({ usable, revoked_at, expires_at, links_expire_at }) {
  if (revoked_at) return badge("revoked");
  if (!usable) {
    const links = links_expire_at ? "any links have ended" : "any links still work";
    return [badge("expired"), el("small", links)];
  }
  return [badge("active"), expires_at && el("small", `until ${moment(expires_at)}`)];
}

function revealKey({ api_key }) {
  const hint = "It is shown this once. Keep it as you would a password.";
  return reveal({ title: "The new key", label: "API key", secret: api_key, hint });
}

async function rotate(key) {
  const successor = await ask({
    title: ["Rotate ", el("bdi", key.name || key.id), "?"],
    text: `A new key takes its name and scopes. Sessions end with the old key.${ownWarning(key)}`,
    fields: [
      field("The old key stops working", select("grace", GRACES)),
      el(
        "div.field",
        choice(
          { name: "revoke_links" },
          "End its links with it",
          "Otherwise the links that it made for recipients go on working. Choose this if somebody " +
            "else may have had the key.",
        ),
      ),
    ],
    button: "Rotate it",
    submit: (values) =>
      post(`v1/keys/${key.id}/rotate`, {
        grace_seconds: Number(values.get("grace")),
        revoke_links: values.has("revoke_links"),
      }),
  });
  if (successor) await revealKey(successor);
  return successor;
}

function revoke(key) {
  return ask({
    title: ["Revoke ", el("bdi", key.name || key.id), "?"],
    text: key.usable
      ? `It stops working at once, as do its sessions and the links that it made.${ownWarning(key)}`
      : "It has expired already. This ends the links that it made.",
    button: "Revoke it",
    danger: true,
    submit: () => call("DELETE", `v1/keys/${key.id}`),
  });
}
