/** The values that several formats write alike. */

/** One line's values, by name. */
export type LogFields = Readonly<Record<string, unknown>>;

/** A pattern for a field in double quotes, which captures what is between them. */
export const QUOTED = String.raw`"([^"\\]*(?:\\.[^"\\]*)*)"`;
const REQUEST_LINE = /^([A-Z-]{1,32}) +(\S.*?)(?: +HTTP\/[\d.]+)?$/;
/** What servers write for a value that they lack, or withhold. */
const PLACEHOLDERS = new Set(["", "-", '""', "REDACTED"]);

export function text(value: unknown): string | undefined {
  const written = typeof value === "string" || typeof value === "number" ? String(value).trim() : "";
  return PLACEHOLDERS.has(written) ? undefined : written;
}

export function integer(value: unknown): number | undefined {
  return /^\d{1,15}$/.test(text(value) ?? "") ? Number(value) : undefined;
}

export function fieldsIn(value: unknown): LogFields {
  return value && typeof value === "object" ? (value as LogFields) : {};
}

/** The fields whose names start with `prefix`, by the rest of the name. A list is joined as a header's is. */
export function pairsIn(fields: unknown, prefix = ""): [string, string][] {
  return Object.entries(fieldsIn(fields)).flatMap(([name, value]) => {
    const joined = name.startsWith(prefix) && [value].flat().map(text).filter(Boolean).join(", ");
    return joined ? [[name.slice(prefix.length), joined]] : [];
  });
}

/** Of two values for one header, the later stands. */
export function headersOf(pairs: readonly (readonly [string, unknown])[]): Map<string, string> {
  const headers = new Map<string, string>();
  for (const [name, value] of pairs) {
    const given = text(value);
    if (given) headers.set(name.toLowerCase(), given);
  }
  return headers;
}

export function cookieHeader(cookies: readonly (readonly [string, string])[]): string {
  return cookies.map(([name, value]) => `${name}=${value}`).join("; ");
}

export function requestLine(line = ""): Record<"method" | "target", string | undefined> {
  const [, method, target] = REQUEST_LINE.exec(line) ?? [];
  return { method, target };
}

export function withQuery(path: string | undefined, query: string | undefined): string | undefined {
  return path && query && !path.includes("?") ? `${path}?${query.replace(/^\?/, "")}` : path;
}

/** Servers write a byte that is not plain ASCII as \xNN. Apache writes a quote as \". */
export function unescaped(written = ""): string {
  if (!written.includes("\\")) return written;
  return written.replace(
    /((?:\\x[\da-f]{2})+)|\\(["\\])/gi,
    (_all, bytes?: string, char?: string) =>
      char ?? Buffer.from(bytes?.replaceAll("\\x", "") ?? "", "hex").toString(),
  );
}
