/** Finds the policies that count but do not limit. The exactness check brings its own limit, so it cannot see them. */
import { quote } from "../../config/problems.ts";
import { type DoctorCheck, findingsOf } from "./check.ts";

export const modes: DoctorCheck = {
  name: "mode",
  run: async ({ config }) =>
    config.policies
      .filter(({ topLevel }) => topLevel.mode === "shadow")
      .map(({ name, classes, overrides }) => {
        const hasExceptions = [...classes, ...overrides].some(({ rule }) => rule.mode !== "shadow");
        const except = hasExceptions ? ", except in classes and overrides that set another mode" : "";
        return findingsOf("mode").warn(
          `The policy ${quote(name)} is in shadow mode, so its limits refuse nobody${except}.`,
          "To apply them, set mode: enforce.",
        );
      }),
};
