/** The one spelling of a `$body` part's names and values. */

const BLANK = /[\s\p{Cc}]/u;

/** Puts text in lower case. It goes through upper case first, because some servers compare that way: ß then equals ss. */
export function foldCase(text: string): string {
  return text.toLowerCase().toUpperCase().toLowerCase();
}

/**
 * Gives one text for all the spellings that a server may take for the same. Control characters are trimmed too, as PHP
 * and Java do. A pattern for the end would take quadratic time.
 */
export function canonicalBodyValue(written: string): string {
  // The lower case of a Turkish dotted I is an i with a second dot, which some servers drop.
  const value = foldCase(written.normalize("NFKC"))
    .replace(/i\u0307+/g, "i")
    .normalize("NFKC");
  let [start, end] = [0, value.length];
  while (start < end && BLANK.test(value.charAt(start))) start++;
  while (start < end && BLANK.test(value.charAt(end - 1))) end--;
  return value.slice(start, end);
}
