export { Bucket } from "../../src/owner/bucket.ts";
export default {};
