/** `weir doctor`: runs each check against a running Weir, and reports one line for each finding. */
import type { ConfigView } from "../../answers.ts";
import { AdminClient } from "../../client/admin.ts";
import { WeirError } from "../../client/errors.ts";
import { httpTo } from "../../client/transport.ts";
import { configView } from "../../config/view.ts";
import { EXIT, Failure } from "../failure.ts";
import { readConfig } from "../files.ts";
import { columns, type Output, plural } from "../output.ts";
import { connectionOf, type RemoteOptions } from "../remote.ts";
import { changes } from "./changes.ts";
import { type Deployment, type DoctorCheck, type Finding, findingsOf, reasonFor, sentence } from "./check.ts";
import { health } from "./health.ts";
import { exactness, latency } from "./limits.ts";
import { modes } from "./modes.ts";
import { upstreams } from "./upstreams.ts";

/** They run one after another, so that no other check's traffic slows the one that measures time. */
const CHECKS: readonly DoctorCheck[] = [health, exactness, modes, latency, upstreams, changes];

const LABELS = { ok: "ok", warn: "warn", fail: "FAIL" } as const;

export interface DoctorOptions extends RemoteOptions {
  readonly path: string;
  /** A config to compare with the running one. */
  readonly file?: string | undefined;
}

export async function doctor({ path, file, ...options }: DoctorOptions): Promise<Output> {
  const next = file === undefined ? undefined : { path: file, config: configView(await readConfig(file)) };
  const connection = connectionOf(options);
  const admin = new AdminClient(connection);
  const deployment = { admin, call: httpTo(connection), config: await configOf(admin), next, path };
  const findings: Finding[] = [];
  for (const check of CHECKS) findings.push(...(await findingsFrom(check, deployment)));
  return report(findings);
}

/** Every release has this route. If it fails, nothing can be checked, so the command ends as any other would. */
async function configOf(admin: AdminClient): Promise<ConfigView> {
  const config = await admin.config().catch((error: WeirError) => {
    if (error.status === undefined)
      throw new Failure(
        `${sentence(error.message)} Check WEIR_URL or --url, and that Weir is running.`,
        EXIT.unavailable,
      );
    // Weir has this route, so a 404 comes from another server.
    if (error.status !== 404) throw error;
  });
  if (config && Array.isArray(config.routes)) return config;
  throw new Failure("The server at this URL is not Weir. Check WEIR_URL or --url.", EXIT.unavailable);
}

/** A check that cannot finish is a failure, and the other checks still run. */
async function findingsFrom({ name, run }: DoctorCheck, deployment: Deployment): Promise<Finding[]> {
  try {
    return await run(deployment);
  } catch (error) {
    const reason = error instanceof WeirError ? error.message : reasonFor(error);
    return [
      findingsOf(name).fail(
        `The check could not finish: ${sentence(reason)}`,
        "Run it again, and read the Worker's log with wrangler tail.",
      ),
    ];
  }
}

function report(findings: readonly Finding[]): Output {
  const [failures = 0, warnings = 0] = ["fail", "warn"].map(
    (wanted) => findings.filter(({ status }) => status === wanted).length,
  );
  const rows = findings.map(({ status, check, message, advice }) => [
    LABELS[status],
    check,
    advice ? `${message} ${advice}` : message,
  ]);
  return {
    data: { ok: failures === 0, findings },
    lines: [...columns(rows), "", `${plural(failures, "failure")}, ${plural(warnings, "warning")}.`],
    exitCode: failures === 0 ? 0 : EXIT.invalid,
  };
}
