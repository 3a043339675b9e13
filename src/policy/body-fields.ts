/**
 * Finds the values of `$body` parts in a request's body. Servers differ in what they accept, so a body is read in every
 * way that one of them might. A body that could give two answers is refused.
 */
import { foldCase } from "../config/body-value.ts";
import { formValues, multipartFields } from "./form-fields.ts";
import { jsonValues, parseObject } from "./json-fields.ts";
import { InputError } from "./unique-key.ts";

/** Gives the value at a lower-case path such as `user.email`, as it was sent. Throws an InputError if it is ambiguous. */
export type BodyFields = (path: string) => string | undefined;

/** Every value that one reading of the body has at a path. Anything but text stands for a list, an object or a file. */
type Reading = (path: string) => unknown[];

const CHARSET = /charset\s*=\s*"?([^\s";,]*)/gi;
/** These agree on ASCII. Other characters must be valid UTF-8 wherever they are counted. */
const READABLE_CHARSET = /^(?:utf-?8|us-ascii|iso-8859-1)$/i;
/** Some parsers skip comments, and detect UTF-16 or UTF-32, whose marks and padding decode as U+FFFD and NUL. */
const JSON_START = /^[\s\0\uFFFD]*(?:[{[]|\/[/*])/;

/** `bytes` are already inflated. Throws an InputError for a body that cannot be read. */
export async function readBodyFields(
  bytes: Uint8Array,
  contentType: string,
  url: string,
): Promise<BodyFields> {
  const readings = await readingsOf(bytes, contentType);
  return (path) => {
    const values = readings.flatMap((reading) => reading(path));
    if (values.length > 1) throw new InputError(`$body.${path} is sent more than once`);
    const [value] = values;
    if (value === undefined) return undefined;
    if (typeof value !== "string") throw new InputError(`$body.${path} must be a single value`);
    if (value.includes("\uFFFD") || !value.isWellFormed())
      throw new InputError(`$body.${path} must be valid UTF-8`);
    // Many frameworks merge the query into the body's fields, and let it win.
    const inQuery = formValues(new URL(url).searchParams, path);
    if (inQuery.some((other) => typeof other !== "string" || foldCase(other) !== foldCase(value)))
      throw new InputError(`$body.${path} has another value in the query`);
    return value;
  };
}

/** Stands in for a body that could not be read. Its fault matters only to a policy that counts by a field. */
export function unreadableFields(fault: unknown): BodyFields {
  return () => {
    throw fault;
  };
}

async function readingsOf(bytes: Uint8Array, contentType: string): Promise<Reading[]> {
  const text = new TextDecoder().decode(bytes);
  if (text === "") return [];
  requireReadableCharset(contentType);
  const readings: Reading[] = [];
  const isMultipart = /multipart\//i.test(contentType);
  const isForm = /urlencoded/i.test(contentType);
  const isJson = JSON_START.test(text) || /^[^;]*json/i.test(contentType);
  if (isJson) {
    const object = parseObject(text);
    readings.push((path) => jsonValues(object, text, path));
  }
  if (isMultipart) {
    const fields = await multipartFields(bytes, text, contentType);
    readings.push((path) => formValues(fields, path));
  }
  if (isForm || !(isJson || isMultipart)) readings.push((path) => urlEncodedValues(text, path));
  return readings;
}

function requireReadableCharset(contentType: string): void {
  for (const [, charset = ""] of contentType.matchAll(CHARSET))
    if (!READABLE_CHARSET.test(charset)) throw new InputError("The body's charset must be UTF-8");
}

/** Some servers also end a field at a semicolon. If that changes the answer, both answers are returned. */
function urlEncodedValues(text: string, path: string): unknown[] {
  const values = formValues(new URLSearchParams(text), path);
  if (!text.includes(";")) return values;
  const others = formValues(new URLSearchParams(text.replaceAll(";", "&")), path);
  return others.length === 1 && others[0] === values[0] ? values : values.concat(others);
}
