export type Path = readonly PropertyKey[];

export interface Problem {
  readonly path: Path;
  readonly message: string;
  readonly line?: number | undefined;
}

/** Notes a problem, at a path that is relative to whatever is being read. */
export type Report = (path: Path, message: string) => void;

const MAX_LISTED = 100;

/** Everything that is wrong with a config. */
export class ConfigError extends Error {
  override readonly name = "ConfigError";
  readonly problems: readonly Problem[];

  constructor(source: string, problems: readonly Problem[]) {
    super([`${source} is not valid:`, ...listed(problems)].join("\n"));
    this.problems = problems;
  }
}

/** An indented line for each, up to MAX_LISTED. */
export function listed(problems: readonly Problem[]): string[] {
  const lines = problems.slice(0, MAX_LISTED).map((problem) => {
    return `  ${problem.line === undefined ? "" : `line ${problem.line}: `}${describe(problem)}`;
  });
  return problems.length > MAX_LISTED ? [...lines, `  and ${problems.length - MAX_LISTED} more`] : lines;
}

/** For a program to read, with the path as text. */
export function asData(problem: Problem): Omit<Problem, "path"> & { path: string } {
  return { ...problem, path: pathText(problem.path) };
}

export function under(report: Report, ...prefix: PropertyKey[]): Report {
  return (path, message) => report([...prefix, ...path], message);
}

/** One line, such as `routes[0].cost: must be an integer`, with nothing in it that steers a terminal. */
export function describe({ path, message }: Problem): string {
  return printable(path.length === 0 ? message : `${pathText(path)}: ${message}`);
}

function pathText(path: Path): string {
  return path
    .map((step, index) =>
      typeof step === "number" ? `[${step}]` : `${index ? "." : ""}${shorten(String(step))}`,
    )
    .join("");
}

export function quote(text: string): string {
  return JSON.stringify(shorten(text));
}

export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);
}

/** Hides whatever looks like the secret of an API key, even a mistyped one. */
export function withoutSecrets(text: string): string {
  return text.replace(/_(?=[A-Za-z]*\d)[A-Za-z\d]{40,}/g, "_(secret)");
}

function shorten(written: string): string {
  const text = withoutSecrets(written);
  return text.length > 80 ? `${text.slice(0, 80)}…` : text;
}
