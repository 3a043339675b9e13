// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the config has placeholders of this form
import { expect, test } from "vitest";
import { examineConfig } from "../../src/config/load.ts";
import { secretProblems, secretWarnings } from "../../src/worker/secrets.ts";

const configWith = (fields) => examineConfig({ rate: 1, upstream: "echo", ...fields }, "test").config;
const holding = (secrets) => ({ secret: (name) => secrets[name] ?? "", namedAdminTokens: () => [] });

test("a missing secret's problem says where to put it", () => {
  const config = configWith({ upstream_headers: { "x-gate": "${secret.GATE}" } });
  expect(secretProblems(config, holding({}))).toMatchObject([
    { message: expect.stringMatching(/GATE.*\.dev\.vars.*wrangler secret put/) },
  ]);
});

test("a token is measured in characters, and a webhook's key in bytes", () => {
  const config = configWith({ webhook: { url: "https://hooks.test/", secret: "HOOK" } });
  expect(secretWarnings(config, holding({ ADMIN_TOKEN: "short", HOOK: `whsec_${btoa("short")}` }))).toEqual([
    expect.stringMatching(/20 characters.*-hex 32/),
    expect.stringMatching(/24 bytes.*whsec_.*-base64 32/),
  ]);
});
