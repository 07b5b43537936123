import stringWidth from "string-width";

/** The columns that text takes on a terminal, where a CJK character or an emoji takes two. */
export function widthOf(text: string): number {
  return stringWidth(text);
}

/** Cuts text to `width` columns, ending in an ellipsis if anything was cut. */
export function truncate(text: string, width: number): string {
  const start = text.slice(0, width * 16 + 16);
  if (start === text && widthOf(text) <= width) return text;
  let kept = "";
  let used = 0;
  for (const { segment } of new Intl.Segmenter().segment(start)) {
    used += widthOf(segment);
    if (used >= width) break;
    kept += segment;
  }
  return `${kept}…`;
}

/** Pads text with spaces to `width` columns. */
export function pad(text: string, width: number, side: "left" | "right" = "left"): string {
  const spaces = " ".repeat(Math.max(0, width - widthOf(text)));
  return side === "left" ? text + spaces : spaces + text;
}
