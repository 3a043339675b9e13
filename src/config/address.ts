import ipaddr from "ipaddr.js";

const PLAIN_IPV4 = /^((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(\.(?!$)|$)){4}$/;

/**
 * The one spelling of a client's address: no port, brackets or zone, mapped IPv4 as IPv4, and IPv6
 * cut to its prefix, since one client holds a whole network. Undefined if it is not an address.
 */
export function canonicalAddress(written: string, ipv6Prefix: number): string | undefined {
  if (PLAIN_IPV4.test(written)) return written;
  const text = written.trim();
  const bare = (/^\[(.+)\](?::\d+)?$/.exec(text) ?? /^([\d.]+):\d+$/.exec(text))?.[1] ?? text;
  const host = bare.endsWith(`/${ipv6Prefix}`) ? bare.slice(0, bare.lastIndexOf("/")) : bare;
  if (host.length > 64 || !/[.:]/.test(host) || !ipaddr.isValid(host)) return undefined;

  const address = ipaddr.process(host);
  if (address.kind() === "ipv4") return address.toString();
  const network = ipaddr.IPv6.networkAddressFromCIDR(`${host.split("%")[0]}/${ipv6Prefix}`);
  return `${network.toRFC5952String()}/${ipv6Prefix}`;
}

/** Null unless the text is a whole http or https URL. */
export function httpUrl(text: string): URL | null {
  return /^https?:\/\//i.test(text) ? URL.parse(text) : null;
}
