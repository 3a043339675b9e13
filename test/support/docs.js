/** The manual's pages, and the samples in them. */
import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./deployment.js";

export const read = (path) => readFileSync(join(ROOT, path), "utf8");

export const PAGES = globSync(["README.md", "docs/*.md", "examples/README.md"], { cwd: ROOT }).sort();

export const SAMPLES = PAGES.flatMap((page) =>
  [...read(page).matchAll(/^```(\w*)\n(.*?)^```$/gms)].map(({ 1: language, 2: code, index, input }) => ({
    page,
    where: `${page}:${input.slice(0, index).split("\n").length}`,
    language,
    code,
  })),
);

export const samplesIn = (language) => SAMPLES.filter((sample) => sample.language === language);
