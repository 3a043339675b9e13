import { globSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../support/deployment.js";
import { read } from "../support/docs.js";

const ROWS = [...read("docs/internals/architecture.md").matchAll(/^\| `(\w+)` \|.*\|(.*)\|$/gm)].map(
  ([, folder, imports]) => ({
    folder,
    imports: imports.match(/\w+/g) ?? [],
  }),
);

function foldersImportedBy(folder) {
  const targets = globSync(`src/${folder}/**/*.ts`, { cwd: ROOT }).flatMap((file) =>
    [...read(file).matchAll(/from "(\..*)"/g)].map(([, path]) => join(dirname(file), path).split("/")[1]),
  );
  return new Set(targets.filter((name) => name !== folder && !name.endsWith(".ts")));
}

test("the architecture page lists every folder", () => {
  const folders = readdirSync(join(ROOT, "src")).filter((name) => !name.includes("."));
  expect(ROWS.map(({ folder }) => folder).sort()).toEqual(folders);
});

test.for(ROWS)("$folder imports what the page says, and only from above", ({ folder, imports }) => {
  const names = ROWS.map((row) => row.folder);
  expect(foldersImportedBy(folder)).toEqual(new Set(imports));
  expect(names.slice(0, names.indexOf(folder))).toEqual(expect.arrayContaining(imports));
});

test("no two exported types in the Worker's source share a name", () => {
  const names = globSync("src/**/*.ts", { cwd: ROOT, exclude: ["src/dashboard/**"] }).flatMap((file) =>
    [...read(file).matchAll(/^export (?:interface|type|class) (\w+)/gm)].map(([, name]) => name),
  );
  expect(names.filter((name, at) => names.indexOf(name) !== at)).toEqual([]);
});
