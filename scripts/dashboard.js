/** Writes the module of strings that the Worker imports: the dashboard's script and styles, and the package's version. */
import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";

const inProject = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

function bundled(name) {
  const entryPoints = [inProject(`src/dashboard/browser/${name}`)];
  const { outputFiles } = buildSync({
    entryPoints,
    bundle: true,
    format: "esm",
    minify: true,
    target: "es2022",
    write: false,
  });
  return JSON.stringify(outputFiles[0].text);
}

const { version } = JSON.parse(readFileSync(inProject("package.json"), "utf8"));
const draft = inProject(`dist/dashboard/assets.${process.pid}`);
mkdirSync(inProject("dist/dashboard"), { recursive: true });
writeFileSync(
  draft,
  `export const script = ${bundled("main.ts")};\nexport const style = ${bundled("styles/index.css")};\nexport const version = ${JSON.stringify(version)};\n`,
);
// Renamed into place, so that another build never reads half of it.
renameSync(draft, inProject("dist/dashboard/assets.js"));
