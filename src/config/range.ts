/** Ranges of addresses in CIDR notation, as an override's `matches` gives them for `$ip`. */
import ipaddr from "ipaddr.js";
import { type KeyPart, spell } from "./key-part.ts";
import type { Report } from "./problems.ts";

const CIDR = /^([\da-f.:]{2,45})\/(0|[1-9]\d{0,2})$/i;
const BYTE_BITS = Array.from({ length: 256 }, (_unused, byte) => byte.toString(2).padStart(8, "0"));

/** The one spelling of a range, or of the single client that it covers. Reports a range that cannot work. */
export function spellRange(part: KeyPart, written: string, report: Report): string {
  const refuse = (message: string): string => {
    report([], message);
    return "";
  };
  const [, host = "", digits] = CIDR.exec(written.trim()) ?? [];
  const isIpv4 = ipaddr.IPv4.isValidFourPartDecimal(host);
  const length = Number(digits);
  const oneClient = !isIpv4 && spell(part, [written]);
  if (oneClient) return oneClient;
  if (!(isIpv4 || ipaddr.IPv6.isValid(host)) || length > (isIpv4 ? 32 : 128))
    return refuse("is not a range of addresses, such as 192.0.2.0/24 or 2001:db8::/32");
  if (isIpv4 && length === 32) return spell(part, [host]);

  const address = ipaddr.process(host);
  if (!isIpv4 && address.kind() === "ipv4") return refuse("has an IPv4 range in IPv6 form; write it as IPv4");
  if (!isIpv4 && length > part.ipv6Prefix)
    return refuse(
      `has a range smaller than one client's /${part.ipv6Prefix}; widen it, or raise ipv6_prefix`,
    );
  if (bitsOf(address).includes("1", length))
    return refuse("has a range that does not begin at its first address, as 192.0.2.0/24 does");
  if (part.secret)
    return refuse("cannot have a range while $ip is secret, because the key holds only a digest");
  return `${address.toString()}/${length}`;
}

/**
 * Writes a spelled address or range as its IP version and then its leading bits. A range holds whatever begins with
 * its own text. Undefined for any other spelling, such as a digest.
 */
export function networkOf(spelling: string): string | undefined {
  const [host = "", length] = spelling.split("/");
  if (!/[.:]/.test(host)) return undefined;
  try {
    const address = (host.includes(":") ? ipaddr.IPv6 : ipaddr.IPv4).parse(host);
    return `${address.kind()}:${bitsOf(address).slice(0, Number(length ?? 128))}`;
  } catch {
    return undefined;
  }
}

function bitsOf(address: ipaddr.IPv4 | ipaddr.IPv6): string {
  return address
    .toByteArray()
    .map((byte) => BYTE_BITS[byte])
    .join("");
}
