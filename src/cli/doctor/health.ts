/** What Weir's admin health route tells: the version, whether each resource works, and which secrets are weak. */
import type { WeirError } from "../../client/errors.ts";
import { VERSION } from "../version.ts";
import { type DoctorCheck, type Finding, findingsOf, sentence } from "./check.ts";

export const health: DoctorCheck = {
  name: "health",
  async run({ admin }) {
    const answer = await admin.health().catch((error: WeirError) => {
      if (error.status !== 404) throw error;
    });
    if (!answer)
      return [
        findingsOf("version").warn(
          "This Weir is 0.2.0 or older and has no admin health route, so KV, Analytics Engine and the secrets were not checked.",
          `Deploy ${VERSION} to check them.`,
        ),
      ];

    const { ok, fail } = findingsOf("health");
    const resources = answer.checks.map(({ name, ok: works, ms, detail }) =>
      works
        ? ok(`${name} (${Math.round(ms)} ms)${detail ? `: ${sentence(detail)}` : " works."}`)
        : fail(
            `${name} failed${detail ? `: ${sentence(detail)}` : "."}`,
            "See docs/operations/deploying.md for how to set it up.",
          ),
    );
    const secrets = (answer.warnings ?? []).map((warning) =>
      findingsOf("secrets").warn(
        sentence(warning),
        "Set it in .dev.vars for a local run, or with wrangler secret put for a deployment.",
      ),
    );
    return [versionFinding(answer.version), ...resources, ...secrets];
  },
};

function versionFinding(running: string): Finding {
  const { ok, warn } = findingsOf("version");
  if (running === VERSION) return ok(`Weir ${running} is running.`);
  return warn(
    `Weir ${running} is running, and this command is ${VERSION}.`,
    "Deploy again, or use the command of the running version.",
  );
}
