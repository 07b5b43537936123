/**
 * The functions of one of a Linux system's libraries. Undefined on other systems and runtimes, where the library is
 * missing, and in a program that has not allowed it, whose user is not asked.
 */
export function systemLibrary<const Calls extends Deno.ForeignLibraryInterface>(
  name: string,
  calls: Calls,
): Deno.DynamicLibrary<Calls>["symbols"] | undefined {
  try {
    const allowed = Deno.build.os === "linux" &&
      Deno.permissions.querySync({ name: "ffi" }).state === "granted";
    return allowed ? Deno.dlopen(name, calls).symbols : undefined;
  } catch {
    return undefined;
  }
}
