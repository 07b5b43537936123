// Rows may differ greatly in size, so a row group is divided by the bytes that its rows will take as Arrow.
import { MiB } from "../../common/limits.ts";
import type { Leaf } from "./footer.ts";
import { type Page, unpackedIn } from "./pages.ts";

/** Rows over which some bytes are spread about evenly. */
export interface Stretch {
  first: number;
  rows: number;
  bytes: number;
}

/** What a leaf, or several, will take. `overlap` is what each window may have to decompress again. */
export interface Cost {
  stretches: Stretch[];
  overlap: number;
}

/** What is decoded at once, unless large pages ask for more. */
const WINDOW_BYTES = 5 * MiB;

export const bytesIn = (stretches: Stretch[]): number => stretches.reduce((sum, { bytes }) => sum + bytes, 0);

/** The cost of a leaf's pages, whose values take at least `width` bytes each. */
export function costOf({ repeated }: Leaf, pages: Page[], rows: number, width: number): Cost {
  const stretches = pages.filter(({ values }) => values > 0)
    .map(({ first, values, unpacked }) => ({
      first,
      rows: values,
      bytes: Math.max(unpacked, values * width),
    }));
  if (repeated) {
    return { stretches: [{ first: 0, rows, bytes: bytesIn(stretches) }], overlap: unpackedIn(pages) };
  }
  const keepsDictionary = pages.at(-1)!.borrows === "dictionary";
  return {
    stretches,
    overlap: pages.reduce(
      (most, page) => page.values || keepsDictionary ? Math.max(most, page.unpacked) : most,
      0,
    ),
  };
}

/** Divides rows into windows of about one size. Where it can, it cuts between pages, so that none is read twice. */
export function divide({ stretches, overlap }: Cost): Stretch[] {
  const most = Math.max(WINDOW_BYTES, 4 * overlap);
  // By how much the bytes in a row change, at each row where they do.
  const changes = new Map<number, number>();
  for (const { first, rows, bytes } of stretches) {
    changes.set(first, (changes.get(first) ?? 0) + bytes / rows);
    changes.set(first + rows, (changes.get(first + rows) ?? 0) - bytes / rows);
  }
  const windows: Stretch[] = [];
  let [first, row, bytes, width] = [0, 0, 0, 0];
  const take = (rows: number): void => void ([row, bytes] = [row + rows, bytes + rows * width]);
  const cut = (): void => {
    if (row > first) windows.push({ first, rows: row - first, bytes });
    [first, bytes] = [row, 0];
  };
  for (const [edge, change] of [...changes].sort(([a], [b]) => a - b)) {
    while (bytes + (edge - row) * width > most) {
      if (bytes < 0.75 * most) take(Math.max(1, Math.floor((most - bytes) / width)));
      cut();
    }
    take(edge - row);
    width += change;
  }
  cut();
  return windows;
}
