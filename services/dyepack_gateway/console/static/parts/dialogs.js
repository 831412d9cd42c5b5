// Questions that must be answered first, and secrets that are shown once.

import { el, newId } from "../dom.js";
import { action, field, form, input } from "./forms.js";

/** Ask before doing something. Gives what `submit` gives, or nothing if the reader backs out. */
export async function ask({ title, text, fields, button, danger, after, submit }) {
  let answer = null;
  const question = form({
    fields,
    button,
    danger,
    after,
    async submit(values) {
      answer = submit(values).then((reply) => reply ?? true);
      await answer;
      dialog.close();
    },
  });
  const cancel = el("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  question.querySelector(".actions").prepend(cancel);
  const dialog = open(title, el("p", text), question);
  dialog.classList.add("question");
  await closing(dialog);
  // Closing does not recall a request on its way, whose reply may hold a key that is shown once.
  return answer?.catch(() => null);
}

/** Things to do, as pairs of a button and what it is for. */
export function offer(title, pairs) {
  const rows = pairs
    .filter(Boolean)
    .map(([button, text]) => el("div.field", button, el("small", text)));
  return tell(title, rows);
}

/** Show something until the reader closes it. */
export function tell(title, ...content) {
  const close = el("button", { type: "button", onclick: () => dialog.close() }, "Close");
  const dialog = open(title, content, el("div.actions", close));
  dialog.classList.add("question");
  return closing(dialog);
}

export function reveal({ title, label, secret, hint }) {
  const box = input("secret", { value: secret, readonly: true, onfocus: () => box.select() });
  const done = el("span.quiet", { role: "status" });
  const copy = async () => {
    box.select();
    // A page served over plain HTTP from another host has no clipboard.
    const copied = await navigator.clipboard?.writeText(secret).then(
      () => true,
      () => false,
    );
    done.textContent = copied ? "Copied." : "It is selected: copy it with your keyboard.";
  };
  const close = el("button", { type: "button", onclick: () => dialog.close() }, "Done");
  const buttons = el("div.actions", done, action("Copy", copy, { kind: "primary" }), close);
  const dialog = open(title, field(label, box, hint), buttons);
  return closing(dialog);
}

function open(title, ...content) {
  const id = newId();
  const dialog = el("dialog", { "aria-labelledby": id }, el("h2", { id }, title), content);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

function closing(dialog) {
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.remove()));
  });
}
