// Every contender answers with a body of the same shape and size as Weir's echo.
const status = { limit: 1e12, remaining: 1e12 - 1, resetAfterMs: 1 };
const decision = {
  allowed: true,
  reason: "under_limit",
  policy: "default",
  key: "x-customer-id:customer-0",
  class: "free",
  sourceKind: "class",
  rateSource: "static",
  ...status,
  retryAfterMs: 0,
  delayMs: 0,
  limits: [{ name: "default", ...status, periodMs: 3_600_000 }],
};

export default {
  fetch: ({ method, url }) =>
    Response.json({ upstream: "echo", method, path: new URL(url).pathname, decision }),
};
