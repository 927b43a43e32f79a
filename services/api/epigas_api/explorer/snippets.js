// A request that the page sent, written out as code for the user to copy. Neither form holds the API key itself.

import { apiKey, isImmediate } from "./api.js";

// The method of `epigas.Client` for each route.
const CLIENT_METHODS = {
  solve: "solve",
  rt: "rt",
  simulations: "simulate",
  comparisons: "compare",
  fits: "fit",
  forecasts: "forecast",
};
const PYTHON_LITERALS = { true: "True", false: "False", null: "None" };

// Strings are matched whole, so that a "true" inside one is left alone.
const JSON_STRING_OR_LITERAL = /"(?:\\.|[^"\\])*"|true|false|null/g;

// A shell command that sends the request, and waits up to a minute for a job's result.
export function asCurl({ route, request }) {
  const query = isImmediate(route) ? "" : "?wait=60";
  const url = new URL(`v1/${route}${query}`, location.href);
  // Within the shell's single quotes, a single quote is written as '\''.
  const body = JSON.stringify(request, null, 2).replaceAll("'", "'\\''");
  const authorization = apiKey() ? ' -H "Authorization: Bearer $EPIGAS_KEY"' : "";
  return `curl -s '${url}'${authorization} -H 'Content-Type: application/json' -d '${body}'`;
}

// A Python program that sends the request and prints the result.
export function asPython({ route, request }) {
  const json = JSON.stringify(request, null, 4);
  const body = json.replace(JSON_STRING_OR_LITERAL, (token) => PYTHON_LITERALS[token] ?? token);
  const url = new URL(".", location.href).href;
  return [
    "import epigas",
    "",
    `result = epigas.Client("${url}").${CLIENT_METHODS[route]}(${body})`,
    "print(result)  # or result.plot(), or result.to_frame()",
  ].join("\n");
}
