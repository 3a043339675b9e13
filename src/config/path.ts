/** The spellings of a path that origins treat as one. Route patterns and requests go through the same code. */

const ALREADY_NORMAL = /^(\/[^/%;\\.][^/%;\\]*)+$/;
const decoder = new TextDecoder();

/** Escapes decoded, and empty segments and `;parameters` dropped. An encoded slash stays in its segment. */
export function normalPath(path: string): string {
  if (ALREADY_NORMAL.test(path)) return path;
  const segments = path
    .split("/")
    .map((segment) => decode(segment.replace(/;.*/s, "")).replaceAll("/", "%2F"));
  return `/${segments.filter(Boolean).join("/")}`;
}

/** A normal path as read by an origin that decodes first, and then looks for slashes and dot segments. */
export function resolvedPath(normal: string): string {
  if (ALREADY_NORMAL.test(normal)) return normal;
  const segments: string[] = [];
  for (const segment of normal.split(/%2F|[/\\]/)) {
    if (segment === "..") segments.pop();
    else if (segment !== "" && segment !== ".") segments.push(segment);
  }
  return `/${segments.join("/")}`;
}

/** Unlike decodeURIComponent this never throws, so one bad escape cannot hide the others. */
function decode(segment: string): string {
  return segment.replace(/(%[0-9a-f]{2})+/gi, (run) =>
    decoder.decode(Uint8Array.from(run.slice(1).split("%"), (hex) => Number.parseInt(hex, 16))),
  );
}
