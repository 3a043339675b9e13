declare module "*.yaml" {
  const bytes: ArrayBuffer;
  export default bytes;
}
