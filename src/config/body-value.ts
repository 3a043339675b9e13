/** The one spelling of a `$body` part's names and values. */

const BLANK = /[\s\p{Cc}]/u;

/** Lower case, such that text is equal if it is equal in either case. Some servers compare in upper case. */
export function foldCase(text: string): string {
  return text.toLowerCase().toUpperCase().toLowerCase();
}

/** Control characters are trimmed too, as PHP and Java do. A pattern for the end would take quadratic time. */
export function canonicalBodyValue(value: string): string {
  let [start, end] = [0, value.length];
  while (start < end && BLANK.test(value.charAt(start))) start++;
  while (start < end && BLANK.test(value.charAt(end - 1))) end--;
  return foldCase(value.slice(start, end));
}
