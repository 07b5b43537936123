// The platforms that natsbridge is built for.

/** What building for a platform takes. */
export interface Target {
  /** Go's names for it. */
  goos: string;
  goarch: string;
  /** Deno's own npm package for it, and the SHA-256 of the program in that. Only these get a self-unpacking file. */
  deno?: { package: string; sha256: string };
}

/** The release of those packages. */
export const DENO_VERSION = "2.9.6";

/** By Deno's names for them. */
export const TARGETS: Record<string, Target> = {
  "x86_64-unknown-linux-gnu": {
    goos: "linux",
    goarch: "amd64",
    deno: {
      package: "@deno/linux-x64-glibc",
      sha256: "bceb5b6a6239b0b010418406d8c77a508f67cf4337d94288f1c19fe71304aab0",
    },
  },
  "aarch64-unknown-linux-gnu": {
    goos: "linux",
    goarch: "arm64",
    deno: {
      package: "@deno/linux-arm64-glibc",
      sha256: "d08d392418df53f4e6e88a08909c0e1bccbf9adcead7232df72b6ad6075ec416",
    },
  },
  "x86_64-apple-darwin": {
    goos: "darwin",
    goarch: "amd64",
    deno: {
      package: "@deno/darwin-x64",
      sha256: "ec9fbd8e8f5f6ca5ceb0ebe4a564636f2c698bf60e3187460ded400cc0147fd5",
    },
  },
  "aarch64-apple-darwin": {
    goos: "darwin",
    goarch: "arm64",
    deno: {
      package: "@deno/darwin-arm64",
      sha256: "b3ac3bd206e48c26026cadd80c1367e96c149f9c66130952382a642b09fa8a71",
    },
  },
  "x86_64-pc-windows-msvc": { goos: "windows", goarch: "amd64" },
  "aarch64-pc-windows-msvc": { goos: "windows", goarch: "arm64" },
};

export const LINUX_X64 = "x86_64-unknown-linux-gnu";

/** This machine's. */
export const HOST: string = Deno.build.target;

/** A program's file name there. */
export function programName(name: string, target: string): string {
  return target.includes("windows") ? `${name}.exe` : name;
}
