import { sourceOf } from "../key-part.ts";
import type { Route } from "../model.ts";
import { quote } from "../problems.ts";
import { didYouMean } from "../validation.ts";
import type { PolicyWarningCheck } from "./check.ts";

const ADDRESS_NAME = /^((client|remote)[_.]?(ip|addr|address)|ip[_-]?address)$/;

export const sourceWithoutDollar: PolicyWarningCheck = ({ policy }, warn) => {
  for (const [index, { name, source }] of policy.keyParts.entries()) {
    const meant = ADDRESS_NAME.test(name) ? "$ip" : `$${name}`;
    // Host is a header too.
    if (source === "header" && name !== "host" && sourceOf(meant))
      warn(["metadata_keys", index], `reads a header named ${quote(name)}; did you mean ${quote(meant)}?`);
  }
};

export const absentParameter: PolicyWarningCheck = ({ policy, config }, warn) => {
  const names = config.routes.filter(({ policies }) => policies.includes(policy)).flatMap(parametersOf);
  for (const [index, { source, field }] of policy.keyParts.entries()) {
    if (source !== "$param" || names.includes(field)) continue;
    const hint = didYouMean(field, names) || `; write :${field} in a route's path`;
    warn(
      ["metadata_keys", index],
      `is always missing, because no route of this policy has that parameter${hint}`,
    );
  }
};

function parametersOf({ path }: Route): string[] {
  // With an empty alternative the pattern always matches, and so lists its groups.
  return Object.keys(new RegExp(`${path.source}|`).exec("")?.groups ?? {});
}
