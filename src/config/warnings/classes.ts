import type { PolicyWarningCheck } from "./check.ts";

/** A class is assigned to a whole key, so one that is assigned to a customer misses the customer's key for a model. */
export const classLostToModel: PolicyWarningCheck = ({ policy, config }, warn) => {
  const names = policy.keyParts.map(({ name }) => name);
  if (policy.classResolver !== "kv" || policy.classes.size === 0) return;
  if (!names.includes("$model") || names.length === 1) return;
  const others = names.filter((name) => name !== "$model");
  const source = [...config.policies.values()].find(
    ({ classes, keyParts }) =>
      classes.size > 0 && keyParts.length > 0 && keyParts.every(({ name }) => others.includes(name)),
  );
  const advice = source
    ? `add class_from: ${source.name}`
    : `add a policy with classes that counts by ${others.join(" and ")} alone, and name it in class_from`;
  warn(
    ["classes"],
    `are looked up by a key that includes $model, so a class assigned to a customer does not apply; ${advice}`,
  );
};
