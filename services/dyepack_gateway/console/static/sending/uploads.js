// Sending a form's files: a fileset as one zip, and a large file in parts that resume.

import { Problem, call, pause, post } from "../api.js";
import { size } from "../wording.js";
import { Fileset } from "./filesets.js";
import { crc32, zipOf } from "./zip.js";

const MOST_IN_A_FORM = 16 << 20;
const PARTS_AT_ONCE = 3;
const RETRY_MS = [500, 2000, 5000, 10_000, 20_000];
const SAMPLES = 32;
const SAMPLE_BYTES = 4096;

/** A list repeats its field, and an empty value is left out. `tell(step, share)` shows progress. */
export async function sendForm(path, fields, { signal, tell }) {
  const form = new FormData();
  for (const [name, values] of Object.entries(fields)) {
    for (const value of [values].flat()) {
      if ((value ?? "") !== "") form.append(name, await formValue(value, signal, tell));
    }
  }
  const files = [...form.values()].filter((value) => value instanceof File);
  const step = `Uploading ${files.length === 1 ? files[0].name : "the files"}`;
  return call("POST", path, { form, signal, onUpload: (share) => tell(step, share) });
}

async function formValue(value, signal, tell) {
  if (value instanceof Fileset) {
    const onRead = (file, share) => tell(`Reading ${file.name}`, share);
    value = await zipOf(value.name, value.files, { signal, onRead, pathOf: value.pathOf });
  }
  const large = value instanceof File && value.size > MOST_IN_A_FORM;
  return large ? sendInParts(value, signal, tell) : value;
}

/** Gives the upload's id. Only the parts that the gateway lacks are sent. */
async function sendInParts(file, signal, tell) {
  const said = { name: file.name, size: file.size, identity: await identityOf(file) };
  const { id, part_bytes: partBytes, missing } = await post("v1/uploads", said);
  const partOf = (number) => file.slice(number * partBytes, (number + 1) * partBytes);
  const unsent = new Map(missing.map((number) => [number, partOf(number).size]));
  const report = () => {
    const left = [...unsent.values()].reduce((sum, bytes) => sum + bytes, 0);
    tell(`Uploading ${file.name}, ${size(file.size)}`, 1 - left / file.size);
  };
  const put = (number) => {
    const body = partOf(number);
    const onUpload = (share) => report(unsent.set(number, (1 - share) * body.size));
    return call("PUT", `v1/uploads/${id}/parts/${number}`, { body, signal, onUpload });
  };
  const lane = async () => {
    try {
      while (missing.length) await persevering(put, missing.shift(), signal, tell);
    } finally {
      missing.length = 0;
    }
  };
  report();
  const lanes = await Promise.allSettled(Array.from({ length: PARTS_AT_ONCE }, lane));
  const failure = lanes.find(({ status }) => status === "rejected")?.reason;
  if (signal.aborted) await call("DELETE", `v1/uploads/${id}`);
  signal.throwIfAborted();
  if (!failure) return id;
  if (!failure.passing) throw failure;
  throw new Problem(`${failure.message} Try again, and the upload goes on from where it stopped.`);
}

async function persevering(put, number, signal, tell) {
  for (const ms of RETRY_MS) {
    try {
      return await put(number);
    } catch (error) {
      if (!error.passing) throw error;
      tell("The gateway is not answering. Trying again.");
      await pause(ms, signal);
    }
  }
  return put(number);
}

/** It changes when the file does. A page on plain HTTP has no SHA-256, so samples get a CRC. */
async function identityOf(file) {
  const samples = Array.from({ length: SAMPLES }, (_, at) => {
    const start = Math.floor((at * (file.size - SAMPLE_BYTES)) / (SAMPLES - 1));
    return file.slice(start, start + SAMPLE_BYTES);
  });
  return `${file.lastModified} ${crc32(new Uint8Array(await new Blob(samples).arrayBuffer()))}`;
}
