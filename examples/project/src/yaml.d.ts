/** A rule in wrangler.jsonc bundles a YAML file as its bytes. */
declare module "*.yaml" {
  const bytes: ArrayBuffer;
  export default bytes;
}
