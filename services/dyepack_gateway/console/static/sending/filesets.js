// Which of the chosen files belong together, by the rules of filesets/travel/companions.py.

import { Problem } from "../api.js";
import { pathIn } from "./zip.js";

// For each kind of main file: its companions, as the endings that each may have.
const COMPANIONS = {
  ".bed": [
    [".bim", ".pvar"],
    [".fam", ".psam"],
  ],
  ".pgen": [
    [".pvar", ".pvar.zst", ".bim"],
    [".psam", ".fam"],
  ],
  ".bgen": [[".sample"], [".bgen.bgi"]],
  ".bcf": [[".bcf.csi"]],
  ".ped": [[".map"]],
};
const NEEDING_ALL = [".bed", ".pgen"];
const PLINK_MAGIC = "108,27";

/** A main file and its companions, which travel as one zip. */
export class Fileset {
  constructor(files) {
    this.files = files;
    this.name = `${files[0].name}.zip`;
  }
}

/** All the files under a folder, which travel as one zip of its contents. */
export class Folder extends Fileset {
  constructor(files) {
    super(files.toSorted((a, b) => (pathIn(a) < pathIn(b) ? -1 : 1)));
    [this.root] = pathIn(files[0]).split("/");
    this.name = `${this.root}.zip`;
  }

  pathOf = (file) => pathIn(file).slice(this.root.length + 1);
}

/** The files under a folder that was dropped, each named by its path. */
export async function filesUnder(entry) {
  const settled = (begin) => new Promise(begin);
  if (entry.isFile) {
    const file = await settled((resolve, reject) => entry.file(resolve, reject));
    return [new File([file], entry.fullPath.slice(1), { lastModified: file.lastModified })];
  }
  const [reader, files] = [entry.createReader(), []];
  // A browser lists a folder in batches.
  for (;;) {
    const batch = await settled((resolve, reject) => reader.readEntries(resolve, reject));
    if (!batch.length) return files.flat();
    for (const inner of batch) files.push(await filesUnder(inner));
  }
}

/** The files, with a Fileset in place of each main file and its companions. */
export async function gathered(files) {
  const sets = await Promise.all(files.map((file) => filesetOf(file, files)));
  const taken = new Set(sets.flatMap((set) => set?.files ?? []));
  return files.map((file, at) => sets[at] ?? (!taken.has(file) && file)).filter(Boolean);
}

async function filesetOf(main, files) {
  const [, stem, ending] = main.name.match(/^(.*)(\.[^.]*)$/s) ?? [];
  const kind = ending?.toLowerCase();
  if (!Object.hasOwn(COMPANIONS, kind)) return null;
  const needsAll = NEEDING_ALL.includes(kind);
  // A .bed may also be a list of regions.
  if (needsAll && new Uint8Array(await main.slice(0, 2).arrayBuffer()).join() !== PLINK_MAGIC) {
    return null;
  }
  const companions = COMPANIONS[kind].flatMap((endings) => {
    const found = endings
      .flatMap((one) => [stem + one, stem + one.toUpperCase()])
      .map((name) => files.find((file) => file.name === name))
      .find(Boolean);
    if (found || !needsAll) return found ?? [];
    const text = `Choose ${stem}${endings[0]} together with ${main.name}, which needs it.`;
    throw new Problem(text, 422, { file: text });
  });
  return companions.length ? new Fileset([main, ...companions]) : null;
}
