export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const times = (count, action) => Promise.all(Array.from({ length: count }, (_, at) => action(at)));
export const allowedIn = (decisions) => decisions.filter(({ allowed }) => allowed).length;
export const countOf = (wanted, values) => values.filter((value) => value === wanted).length;

export async function inTurn(count, action) {
  const results = [];
  for (let at = 0; at < count; at += 1) results.push(await action(at));
  return results;
}
