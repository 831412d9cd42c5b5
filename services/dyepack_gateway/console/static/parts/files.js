// Choosing a file to upload.

import { get } from "../api.js";
import { el, fill } from "../dom.js";
import { size } from "../wording.js";
import { field, input, refusal } from "./forms.js";

const INVITATION = "Drop a file here, or press to choose one";
const forwarded = [];

/** A page's main file. One that is dropped anywhere on the page lands here. */
export function dropZone(label, hint, signal) {
  const control = input("file", { type: "file" });
  const status = el("span", { "aria-hidden": "true" }, INVITATION);
  const element = field(label, control, hint);
  const zone = el("div.drop");
  control.replaceWith(zone);
  fill(zone, status, control);

  control.addEventListener("change", () => {
    const [file] = control.files;
    fill(status, file ? [el("bdi", file.name), el("small", size(file.size))] : INVITATION);
  });
  const take = (files) => {
    fill(element.querySelector(".field-fault"), files.length !== 1 && "Drop one file at a time.");
    if (files.length !== 1) return;
    const transfer = new DataTransfer();
    transfer.items.add(files[0]);
    control.files = transfer.files;
    control.dispatchEvent(new Event("change"));
  };
  watchDrops(signal, take, (over) => zone.classList.toggle("over", over));
  // By then, the zone is on the page.
  if (forwarded.length) setTimeout(take, 0, forwarded.splice(0));
  return element;
}

/** Send a file that is dropped on this page to the drop zone of another. */
export function forwardDrops(hash, signal) {
  watchDrops(signal, (files) => {
    forwarded.splice(0, Infinity, ...files);
    location.hash = hash;
  });
}

function watchDrops(signal, onDrop, onOver) {
  const onDrag = (event) => {
    const forAnother = event.target.type === "file" && !event.target.closest(".drop");
    const ours = !forAnother && event.dataTransfer.types.includes("Files");
    onOver?.(ours && event.type === "dragover");
    if (ours) event.preventDefault();
    if (ours && event.type === "drop") onDrop([...event.dataTransfer.files]);
  };
  for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, onDrag, { signal });
}

/** The file in a form's field, or null. */
export const chosenFile = (values, name) => (values.get(name)?.name ? values.get(name) : null);

/** A browser shows no answer that comes before its upload ends, so the size is checked here. */
export async function checkFiles(values) {
  if (!chosenFile(values, "file")) throw refusal("file", "Choose a file first.");
  const limit = (await get("v1/tenant")).max_upload_bytes;
  for (const [name, value] of values) {
    if (value instanceof File && value.size > limit) {
      const excess = `This file has ${size(value.size)}, and the limit is ${size(limit)}.`;
      throw refusal(name, `${excess} Compress it, or ask the operator to raise the limit.`);
    }
  }
}
