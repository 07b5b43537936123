// A list's pages hold values, and those of the first version do not say which rows these belong to.
import { BridgeError } from "../../../common/errors.ts";
import { MiB } from "../../../common/limits.ts";
import { hasBit } from "../../arrow/cells.ts";
import { listDepth, PHYSICAL } from "./footer.ts";
import { asRepetitions, hasValues, isDictionary, type Page, unpackedIn, valuesIn } from "./pages.ts";
import { probeFlat, type Run } from "./probe.ts";

/** A smaller chunk is given to the engine whole, which costs less than decompressing it twice. */
const LARGE_CHUNK = 16 * MiB;

/** How many rows start in a page, and whether it starts by going on with the row before. */
interface Starts {
  count: number;
  continues: boolean;
}

function clearBits(bits: Uint8Array, start: number, end: number): number {
  let count = 0;
  for (let at = start; at < end; at++) {
    if ((at & 7) === 0 && at + 8 <= end && bits[at >> 3] === 0xff) at += 7;
    else if (!hasBit(bits, at)) count++;
  }
  return count;
}

async function startsOf(run: Run): Promise<Starts[]> {
  const { file, leaf, pages } = run;
  if (pages.every(({ statedRows }) => statedRows)) {
    return pages.map(({ statedRows }) => ({ count: statedRows!, continues: false }));
  }
  const size = Math.max(unpackedIn(pages), 8 * valuesIn(pages));
  // Pages of differences that may have any row would make the row group one window.
  const isNeeded = size >= LARGE_CHUNK || pages.some(({ isDelta }) => isDelta);
  if (listDepth(leaf) > 1 || pages.length < 2 || !isNeeded) return [];
  const starts: Starts[] = [];
  const shown = { ...run, pages: pages.map((page) => asRepetitions(file, page)) };
  let left = 0;
  for await (const { length, values } of probeFlat(shown, PHYSICAL.boolean)) {
    for (let at = 0; at < length;) {
      if (left === 0) {
        left = pages[starts.length].values;
        starts.push({ count: 0, continues: hasBit(values, at) });
      }
      const end = Math.min(length, at + left);
      starts.at(-1)!.count += clearBits(values, at, end);
      left -= end - at;
      at = end;
    }
  }
  return starts;
}

/** The pages of a list, each with the rows that it has a part of. Where that is not found, each has them all. */
export async function withRows(run: Run, rows: number): Promise<Page[]> {
  const dictionary = run.pages.filter(isDictionary);
  const pages = run.pages.filter(hasValues);
  // Reading the values themselves will show what is wrong with them.
  const starts = await startsOf({ ...run, pages })
    .catch((error) => error instanceof BridgeError ? Promise.reject(error) : []);
  let row = 0;
  const placed = starts.map(({ count, continues }, index) => {
    const first = row - Number(continues);
    row += count;
    return { ...pages[index], first, rows: row - first };
  });
  const isSound = placed.length === pages.length && row === rows && placed[0].first === 0;
  return [...dictionary, ...isSound ? placed : pages.map((page) => ({ ...page, first: 0, rows }))];
}
