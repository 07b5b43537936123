/** The release. The npm tarball and the file server report it too. */
export const VERSION = "0.2.0";
