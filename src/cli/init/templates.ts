/**
 * What a new project holds. Its files are those in examples/, so that a template cannot drift from the manual:
 * examples/project has what all projects share, and each template adds a config and the top of the README.
 */
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { manifest, PACKAGE_ROOT } from "./own-package.ts";

/** Paths are from the package's root. */
interface Template {
  readonly readme: string;
  readonly config: string;
  /** In place of the shared src/index.ts. */
  readonly source?: string;
  /** Packages that the source imports, besides Weir. */
  readonly dependencies?: readonly string[];
  /** Secrets that the config names. Each gets a placeholder, without which Weir would not start. */
  readonly secrets?: readonly string[];
}

export const TEMPLATES = {
  gateway: { readme: "examples/gateway/README.md", config: "limits.yaml" },
  api: { readme: "examples/sell-an-api/README.md", config: "examples/sell-an-api/limits.yaml" },
  llm: {
    readme: "examples/llm-proxy/README.md",
    config: "examples/llm-proxy/limits.yaml",
    secrets: ["OPENAI_KEY", "ANTHROPIC_KEY"],
  },
  hono: {
    readme: "examples/hono-embedded/README.md",
    config: "examples/hono-embedded/limits.yaml",
    source: "examples/hono-embedded/src/index.ts",
    dependencies: ["hono"],
  },
} satisfies Record<string, Template>;

export type TemplateName = keyof typeof TEMPLATES;

const GIT_URL = /^(?:git[+:@]|(?:github|gitlab|bitbucket):|(?:https?|ssh):.*\.git$)/;
const SHARED = "examples/project";
/** `node` gives the project's scripts the Node that Wrangler needs, whichever one the machine has. */
const TOOLS = ["@cloudflare/workers-types", "node", "typescript", "wrangler"];

/** The text of each file, by its path in the project. `weirSpec` tells npm where to get Weir. */
export function projectFiles(
  templateName: TemplateName,
  workerName: string,
  weirSpec: string,
): Record<string, string> {
  const template: Template = TEMPLATES[templateName];
  const named = (path: string): string => read(path).replaceAll("my-worker", workerName);
  return {
    "README.md": withInstalledManual(`${read(template.readme)}
${withSecretSteps(named(`${SHARED}/README.md`), template)}`),
    "limits.yaml": withInstalledManual(read(template.config)),
    "src/index.ts": read(template.source ?? `${SHARED}/src/index.ts`),
    "src/yaml.d.ts": read(`${SHARED}/src/yaml.d.ts`),
    "wrangler.jsonc": named(`${SHARED}/wrangler.jsonc`),
    "tsconfig.json": read(`${SHARED}/tsconfig.json`),
    "package.json": packageJson(template, workerName, weirSpec),
    // Kept under another name, because npm leaves a .gitignore out of a package.
    ".gitignore": read(`${SHARED}/gitignore`),
    ".dev.vars": devVars(template),
  };
}

function read(path: string): string {
  return readFileSync(join(PACKAGE_ROOT, path), "utf8");
}

/** Points each mention of the manual, and of the config's schema, at the copy that npm installs. */
function withInstalledManual(text: string): string {
  return text.replace(/(?<=[ (=])(?:\.\.\/)*docs\//g, `node_modules/${manifest.name}/docs/`);
}

/** Adds the template's secrets to the deploy steps, since a deploy without them is refused. */
function withSecretSteps(readme: string, { secrets = [] }: Template): string {
  return readme.replace(/^(.* secret put )CHECK_TOKEN$/m, (line, command) =>
    [line, ...secrets.map((name) => `${command}${name}`)].join("\n"),
  );
}

/** Packages get the versions that Weir itself is tested with. */
function packageJson({ dependencies = [] }: Template, name: string, weirSpec: string): string {
  const withVersions = (names: readonly string[]): Record<string, string | undefined> =>
    Object.fromEntries(names.map((each) => [each, manifest.devDependencies[each]]));
  const project = {
    name,
    private: true,
    type: "module",
    scripts: { start: "wrangler dev", deploy: "wrangler deploy", typecheck: "tsc", weir: "weir" },
    dependencies: { ...withVersions(dependencies), [manifest.name]: weirSpec },
    devDependencies: withVersions(TOOLS),
    allowScripts: { ...manifest.allowScripts, ...buildPermission(weirSpec) },
  };
  return `${JSON.stringify(project, null, 2)}\n`;
}

/**
 * From git, Weir builds itself in its `prepare` script. npm knows a git dependency by its URL and not by its name,
 * and would take what follows `#` for a commit, so a branch or tag is left off.
 */
function buildPermission(weirSpec: string): Record<string, boolean> {
  const url = weirSpec.replace(/#.*/, "");
  return GIT_URL.test(url) ? { [url]: true } : {};
}

function devVars({ secrets = [] }: Template): string {
  const lines = [
    "# Secrets for `npm start`. Git ignores this file, and a deploy does not upload it.",
    ...["ADMIN_TOKEN", "CHECK_TOKEN"].map((name) => `${name}=${randomBytes(32).toString("hex")}`),
    ...secrets.map((name) => `${name}=replace-with-your-own`),
  ];
  return `${lines.join("\n")}\n`;
}
