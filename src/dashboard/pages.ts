/** The dashboard's files. They hold no data: the script asks the admin API for it, with the operator's token. */
import { script, style } from "#dashboard-assets";

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "connect-src 'self'",
  "img-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join("; ");

// The icon is named so that a browser does not ask the gateway, and so the upstream, for /favicon.ico.
const HTML = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Weir</title>
<link rel="icon" href="/_weir/icon.svg">
<link rel="stylesheet" href="/_weir/app.css">
<script type="module" src="/_weir/app.js"></script>
<body><noscript>The dashboard needs JavaScript.</noscript></body>
</html>`;

const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><path d="M0 3h7q3 0 3 4v3h6v5H0z" fill="#1f77c4"/></svg>`;

function file(type: string, text: string): () => Response {
  const headers = {
    "content-type": `${type}; charset=utf-8`,
    "content-security-policy": POLICY,
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    // The upstream's pages share this origin, and must not get a handle on this window.
    "cross-origin-opener-policy": "noopener-allow-popups",
    "cache-control": "no-cache",
  };
  return () => new Response(text, { headers });
}

export const PAGES = {
  "": file("text/html", HTML),
  "/app.js": file("text/javascript", script),
  "/app.css": file("text/css", style),
  "/icon.svg": file("image/svg+xml", ICON),
};
