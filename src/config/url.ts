/** Null unless the text is a whole http or https URL. */
export function httpUrl(text: string): URL | null {
  return /^https?:\/\//i.test(text) ? URL.parse(text) : null;
}
