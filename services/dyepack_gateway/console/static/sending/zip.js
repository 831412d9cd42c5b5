// A zip that compresses nothing, with the same bytes as domains/genotypes/filesets/travel/ writes.
// It refers to its files and holds no copy of them, so they may be larger than memory.

const PIECE_BYTES = 4 << 20;
const VERSION = 45;
const FLAGS = 0x808; // names are UTF-8, and sizes follow the data
const FIRST_DAY = 0x21;
const SEE_ZIP64 = 0xffffffff;
const MADE_ON_UNIX = 3 << 8;
const MODE = 0o100644 * 2 ** 16;
const WIDTHS = { H: 2, I: 4, Q: 8 };
const REMAINDERS = Int32Array.from({ length: 256 }, (_, byte) => {
  for (let bit = 0; bit < 8; bit++) byte = (byte >>> 1) ^ (byte & 1 ? 0xedb88320 : 0);
  return byte;
});
const checksums = new WeakMap();

/** The CRC-32 of `bytes`, going on from that of what came before them. */
export function crc32(bytes, before = 0) {
  let state = ~before;
  for (let at = 0; at < bytes.length; at++) {
    state = REMAINDERS[(state ^ bytes[at]) & 0xff] ^ (state >>> 8);
  }
  return ~state >>> 0;
}

/** A file's path in the folder that it was chosen with, or else its name. */
export const pathIn = (file) => file.webkitRelativePath || file.name;

/** `onRead(file, share)` follows the reading, which happens once for each file. */
export async function zipOf(name, files, { signal, onRead, pathOf = pathIn }) {
  const [entries, listings] = [[], []];
  let offset = 0;
  for (const file of files) {
    if (!checksums.has(file)) checksums.set(file, await checksumOf(file, signal, onRead));
    const [checksum, spelt] = [checksums.get(file), new TextEncoder().encode(pathOf(file))];
    const described = (crc, extra) => [
      packed("HHHHHI", VERSION, FLAGS, 0, 0, FIRST_DAY, crc),
      packed("IIHH", SEE_ZIP64, SEE_ZIP64, spelt.length, extra),
    ];
    const entry = new Blob([
      ...["PK\x03\x04", ...described(0, 20), spelt, packed("HHQQ", 1, 16, 0, 0)],
      file,
      ...["PK\x07\x08", packed("IQQ", checksum, file.size, file.size)],
    ]);
    listings.push(
      ...["PK\x01\x02", packed("H", MADE_ON_UNIX | VERSION), ...described(checksum, 28)],
      ...[packed("HHHII", 0, 0, 0, MODE, SEE_ZIP64), spelt],
      packed("HHQQQ", 1, 24, file.size, file.size, offset),
    );
    entries.push(entry);
    offset += entry.size;
  }
  const directory = new Blob(listings);
  const totals = [files.length, files.length, directory.size];
  const end = [
    ...["PK\x06\x06", packed("QHHIIQQQQ", 44, VERSION, VERSION, 0, 0, ...totals, offset)],
    ...["PK\x06\x07", packed("IQI", 0, offset + directory.size, 1)],
    ...["PK\x05\x06", packed("HHHHIIH", 0, 0, ...totals, SEE_ZIP64, 0)],
  ];
  const lastModified = files.reduce((latest, file) => Math.max(latest, file.lastModified), 0);
  return new File([...entries, directory, ...end], name, { lastModified });
}

async function checksumOf(file, signal, onRead) {
  let checksum = 0;
  for (let at = 0; at < file.size; at += PIECE_BYTES) {
    signal.throwIfAborted();
    onRead(file, at / file.size);
    checksum = crc32(
      new Uint8Array(await file.slice(at, at + PIECE_BYTES).arrayBuffer()),
      checksum,
    );
  }
  return checksum;
}

/** Little-endian numbers, in the widths that Python's struct gives these letters. */
function packed(letters, ...numbers) {
  const bytes = [...letters].flatMap((letter, at) =>
    Array.from(
      { length: WIDTHS[letter] },
      (_, byte) => Math.floor(numbers[at] / 256 ** byte) % 256,
    ),
  );
  return Uint8Array.from(bytes);
}
