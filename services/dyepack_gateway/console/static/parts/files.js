// Choosing files to upload.

import { get } from "../api.js";
import { el, fill } from "../dom.js";
import { Folder, filesUnder, gathered } from "../sending/filesets.js";
import { size, whole } from "../wording.js";
import { field, input, refusal } from "./forms.js";

const INVITATION = "Drop files here, or press to choose them";
const MOST_NAMED = 6;
const MOST_FILES = 500;
const forwarded = [];

const sizeOf = (files) => files.reduce((sum, file) => sum + file.size, 0);

/**
 * A page's main files. Any that are dropped anywhere on the page land here.
 * With a `folderHint`, it takes one folder in their place.
 */
export function dropZone(label, hint, signal, folderHint) {
  const control = input("file", { type: "file", multiple: true });
  const folder = input("folder", { type: "file", webkitdirectory: true });
  const invitation = folderHint ? INVITATION.replace("files", "files or a folder") : INVITATION;
  const status = el("span", { "aria-hidden": "true" }, invitation);
  const element = field(label, control, hint);
  const zone = el("div.drop");
  control.replaceWith(zone);
  fill(zone, status, control);

  const showChosen = ({ target }) => {
    const files = [...target.files];
    (target === folder ? control : folder).value = "";
    const total = (files.length > 1 ? `${whole(files.length)} files, ` : "") + size(sizeOf(files));
    const names =
      target === folder && files.length
        ? [`${new Folder(files).root}/`]
        : files.slice(0, MOST_NAMED).map((file) => file.name);
    fill(
      status,
      files.length ? [names.map((name) => el("bdi", name)), el("small", total)] : invitation,
    );
  };
  for (const one of [control, folder]) one.addEventListener("change", showChosen);
  const take = async (dropped) => {
    const fault = fill(element.querySelector(".field-fault"));
    try {
      const { files, isFolder } = await dropped;
      const [target, transfer] = [isFolder && folderHint ? folder : control, new DataTransfer()];
      for (const file of files) transfer.items.add(file);
      target.files = transfer.files;
      target.dispatchEvent(new Event("change", { bubbles: true }));
    } catch (error) {
      fill(fault, error.message);
    }
  };
  watchDrops(signal, take, (over) => zone.classList.toggle("over", over));
  // By then, the zone is on the page.
  if (forwarded.length) setTimeout(take, 0, forwarded.pop());
  return [element, folderHint && field("Or a folder", folder, folderHint)];
}

/** Send files that are dropped on this page to the drop zone of another. */
export function forwardDrops(hash, signal) {
  watchDrops(signal, (dropped) => {
    forwarded.splice(0, Infinity, dropped);
    location.hash = hash;
  });
}

function watchDrops(signal, onDrop, onOver) {
  const onDrag = (event) => {
    const forAnother = event.target.type === "file" && !event.target.closest(".drop");
    const ours = !forAnother && event.dataTransfer.types.includes("Files");
    onOver?.(ours && event.type === "dragover");
    if (ours) event.preventDefault();
    if (ours && event.type === "drop") onDrop(droppedIn(event.dataTransfer));
  };
  for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, onDrag, { signal });
}

async function droppedIn({ files, items }) {
  const entries = [...items]
    .filter(({ kind }) => kind === "file")
    .map((item) => item.webkitGetAsEntry());
  if (!entries.some((entry) => entry?.isDirectory)) return { files: [...files] };
  if (entries.length > 1) throw new Error("Drop one folder, by itself.");
  return { files: await filesUnder(entries[0]), isFolder: true };
}

/** The file in a form's field, or null. */
export const chosenFile = (values, name) => (values.get(name)?.name ? values.get(name) : null);

export const hasFiles = (values) =>
  Boolean(chosenFile(values, "file") ?? chosenFile(values, "folder"));

/** A drop zone's files, with each fileset as one, or else its folder without `companions`. */
export async function checkedFiles(values, companions = []) {
  const isCompanion = (file) =>
    companions.some(({ name, size }) => name === file.name.split("/").at(-1) && size === file.size);
  const inFolder = values.getAll("folder").filter((file) => file.name && !isCompanion(file));
  const files = inFolder.length ? inFolder : values.getAll("file").filter((file) => file.name);
  if (!files.length) throw refusal("file", "Choose a file first.");
  // A browser shows no answer that comes before its upload ends, so the size is checked here.
  const limit = (await get("v1/tenant")).max_upload_bytes;
  const small = (name, some) => {
    if (sizeOf(some) <= limit) return;
    const [they, them] = some.length > 1 ? ["These files have", "them"] : ["This file has", "it"];
    const excess = `${they} ${size(sizeOf(some))}, and the limit is ${size(limit)}.`;
    throw refusal(name, `${excess} Compress ${them}, or ask the operator to raise the limit.`);
  };
  small("file", files);
  for (const [name, value] of values) if (value instanceof File) small(name, [value]);
  if (inFolder.length) return [new Folder(inFolder)];
  const found = await gathered(files);
  if (found.length <= MOST_FILES) return found;
  throw refusal("file", `Choose at most ${MOST_FILES} files at a time.`);
}
