/** Edits between two words, where swapping neighbours counts as one. */
function distance(a: string, b: string): number {
  const rows = Array.from(
    { length: a.length + 1 },
    (_, i) => Array.from({ length: b.length + 1 }, (_, j) => i + j),
  );
  for (let i = 1; i <= a.length; i++) {
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]
        ? rows[i - 2][j - 2] + 1
        : Infinity;
      const replaced = rows[i - 1][j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1);
      rows[i][j] = Math.min(rows[i - 1][j] + 1, rows[i][j - 1] + 1, replaced, swapped);
    }
  }
  return rows[a.length][b.length];
}

/** `Did you mean …?` for the known word nearest to a mistyped one, or undefined if none is near. */
export function didYouMean(typed: string, known: Iterable<string>): string | undefined {
  const word = typed.slice(0, 40).toLowerCase();
  const letters = word.replace(/^-+/, "").length;
  let best: string | undefined;
  let least = letters > 4 ? 3 : 2;
  for (const candidate of known) {
    // A shortened or lengthened word ranks between one slip and two.
    const related = letters >= 3 && (candidate.startsWith(word) || word.startsWith(candidate));
    const edits = Math.min(distance(word, candidate), related ? 1.5 : Infinity);
    if (edits < least) {
      best = candidate;
      least = edits;
    }
  }
  return best && `Did you mean ${best}?`;
}
