/** The least that a Worker in front of an origin can do. */
export default {
  fetch: (request, { ORIGIN }) => fetch(ORIGIN + new URL(request.url).pathname, request),
};
