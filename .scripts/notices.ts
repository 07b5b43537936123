import { join } from "node:path";
import { ROOT } from "./bundle.ts";

interface Info {
  modules: { npmPackage?: string }[];
  npmPackages: Record<string, { dependencies: string[]; localPath: string }>;
}

/** The licence and notice files of the packages that the bundle holds. */
export function notices(): string {
  const { stdout } = new Deno.Command(Deno.execPath(), { args: ["info", "--json", "src/main.ts"], cwd: ROOT })
    .outputSync();
  const { modules, npmPackages }: Info = JSON.parse(new TextDecoder().decode(stdout));
  const used = new Set(modules.flatMap(({ npmPackage }) => npmPackage ?? []));
  for (const name of used) for (const dependency of npmPackages[name].dependencies) used.add(dependency);
  return [...used].sort().map((name) => {
    const read = (file: string): string => Deno.readTextFileSync(join(npmPackages[name].localPath, file));
    const files = [...Deno.readDirSync(npmPackages[name].localPath)].filter((file) =>
      /^(licen[cs]e|notice)/i.test(file.name)
    );
    return [
      `# ${name} (${JSON.parse(read("package.json")).license})`,
      ...files.map((file) => read(file.name)),
    ].join("\n\n");
  }).join("\n\n");
}
