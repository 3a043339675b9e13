/** `browser/`, as scripts/dashboard.js bundles it. */
export const script: string;
export const style: string;
/** From package.json. */
export const version: string;
