// Text that is typed, or chosen as a file.

import { chosenFile } from "./files.js";
import { refusal } from "./forms.js";

export const linesOf = (text) =>
  text
    .split(/[\r\n]/)
    .map((line) => line.trim())
    .filter(Boolean);

/** The text of the file in a form's field, or "". */
export async function textIn(values, name) {
  const file = chosenFile(values, name);
  return file ? textOf(file, name) : "";
}

/** The text of a file. The field called `name` is blamed if it has none. */
export async function textOf(file, name) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const wide = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.subarray(0, 2).join()];
  let text;
  try {
    text = new TextDecoder(wide ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    text = new TextDecoder("windows-1252").decode(bytes);
  }
  if (text.includes("\0")) throw refusal(name, "This is not text. Save it as plain text.");
  return text;
}
