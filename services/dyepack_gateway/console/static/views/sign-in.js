import { signIn } from "../api.js";
import { el } from "../dom.js";
import { field, form, input, refusal } from "../parts/forms.js";
import { card, fault, heading } from "../parts/page.js";

/** `reason` says why an earlier session or link no longer works. */
export function signInView(reason, onSignedIn) {
  const key = input("api_key", { type: "password", required: true });
  const byKey = form({
    fields: field("API key", key, "The console can do what this key can do."),
    button: "Sign in",
    async submit() {
      await signIn({ api_key: key.value }).catch((error) => {
        throw error.status === 401 ? refusal("api_key", error.message) : error;
      });
      onSignedIn();
    },
  });
  return el(
    "div.narrow",
    heading("Sign in", {
      lead: "Give each recipient its own copy, and trace a leak to its source.",
    }),
    reason && fault({ message: reason }),
    card(null, byKey),
    el(
      "p.quiet",
      "No key? If dyepack runs on this computer, ",
      el("code", "dyepack sign-in"),
      " prints a link that signs you in. Otherwise, ask whoever runs it for a key.",
    ),
  );
}
