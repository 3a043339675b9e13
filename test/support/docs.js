/** The manual's pages, and the samples in them. */
import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "./deployment.js";

export const read = (path) => readFileSync(join(ROOT, path), "utf8");

export const PAGES = globSync(["README.md", "docs/**/*.md", "examples/README.md"], { cwd: ROOT }).sort();

export const SAMPLES = PAGES.flatMap((page) =>
  [...read(page).matchAll(/^```(\w*)(?: title="([^"]*)")?\n(.*?)^```$/gms)].map(
    ({ 1: language, 2: title, 3: code, index, input }) => ({
      page,
      where: `${page}:${input.slice(0, index).split("\n").length}`,
      language,
      title,
      code,
    }),
  ),
);

export const samplesIn = (language) => SAMPLES.filter((sample) => sample.language === language);

/** The relative links that lead to no file or no heading, in the page at an absolute path. */
export function brokenLinksIn(page) {
  const matchesIn = (path, pattern) => [...readFileSync(path, "utf8").matchAll(pattern)];
  const anchorsIn = (path) =>
    matchesIn(path, /^#+ (.*)/gm).map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  return matchesIn(page, /\]\((?!http)([^)#]*)(?:#([^)]*))?\)/g)
    .filter(([, file, anchor]) => {
      const path = file ? join(dirname(page), file) : page;
      return !existsSync(path) || (anchor && !anchorsIn(path).includes(anchor));
    })
    .map(([link]) => link);
}
