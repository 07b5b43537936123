/** What an archive says of one of its members. In one that was read, all of it is untrusted. */
export interface TarEntry {
  /** Its path, with `/` between the parts. */
  name: string;
  /** `link` is a hard link. */
  type: "file" | "directory" | "symlink" | "link";
  /** Bytes in a file, and otherwise 0. */
  size: number;
  /** Its permission bits. */
  mode?: number;
  /** When it was last changed. */
  mtime?: Date;
  /** Where a link of either kind leads. */
  target?: string;
  /** For a folder, true if the archive is incremental, and so may lack some of its files. */
  incremental?: boolean;
}

/** The unit that an archive is laid out in. */
export const BLOCK = 512;

/** Where a header has its entry's size, in octal, and how long that field is. */
export const SIZE_FIELD = 124;
export const SIZE_LENGTH = 12;
/** Where a header has its entry's type. */
export const TYPE_FIELD = 156;

/** The bytes that content of this size takes in an archive. */
export function padded(size: number): number {
  return Math.ceil(size / BLOCK) * BLOCK;
}
