// Calls to the service's public API.
//
// A call that fails throws a *problem*: the service's own JSON for an error, with `detail` and perhaps `errors`, each
// of which points at a field of the request. messages.js shows it.

const IMMEDIATE_ROUTES = ["solve", "rt"];

// How long the service holds each question about a job. Chosen by judgement: shorter is smoother progress, but more
// requests.
const POLL_SECONDS = 0.25;

// The API key that was typed in this tab of the browser, or null.
export function apiKey() {
  return sessionStorage.getItem("key");
}

// Keeps the API key until this tab of the browser is closed.
export function storeApiKey(key) {
  sessionStorage.setItem("key", key);
}

// Whether a route answers at once. The others make a job.
export function isImmediate(route) {
  return IMMEDIATE_ROUTES.includes(route);
}

// As `fetch`, but it sends the API key, and throws a problem unless the response is a success.
export async function send(path, options = {}) {
  const headers = { ...options.headers };
  if (apiKey()) headers.Authorization = `Bearer ${apiKey()}`;
  let response;
  try {
    response = await fetch(path, { ...options, headers });
  } catch {
    throw { detail: "The service cannot be reached." };
  }
  if (response.ok) return response;
  throw await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
}

// As `send`, but it gives the response's JSON.
export async function fetchJson(path, options) {
  const response = await send(path, options);
  return response.json();
}

// Posts a request to a route, such as "solve", and waits for its *answer*: { route, request, result, fetchCsv }.
// `fetchCsv(format)` gives a response with the result as a table.
//
// While a job runs, `onProgress` gets the share that is done. Once `isUnwanted()` is true the job is cancelled, and
// then there is no answer.
export async function askService(route, request, onProgress, isUnwanted) {
  const body = JSON.stringify(request);
  const post = { method: "POST", body, headers: { "Content-Type": "application/json" } };
  const sentRequest = JSON.parse(body); // a copy, which later edits of the form cannot reach

  if (isImmediate(route)) {
    const result = await fetchJson(`v1/${route}`, post);
    return { route, request: sentRequest, result, fetchCsv: (format) => send(`v1/${route}?format=${format}`, post) };
  }

  let job = await fetchJson(`v1/${route}?wait=${POLL_SECONDS}`, post);
  const jobPath = `v1/jobs/${job.id}`;
  while (job.status === "queued" || job.status === "running") {
    onProgress(job.progress);
    if (isUnwanted()) job = await fetchJson(jobPath, { method: "DELETE" });
    else job = await fetchJson(`${jobPath}?wait=${POLL_SECONDS}`);
  }
  if (job.error) throw job.error;
  if (!job.result) return null;
  const fetchCsv = (format) => send(`${jobPath}/result?format=${format}`);
  return { route, request: sentRequest, result: job.result, fetchCsv };
}

// What the page must know of the service before it can draw a form: its models, its catalogue of warnings by code, its
// countries, and the examples in its OpenAPI file by name.
export async function describeService() {
  const [{ models }, { warnings }, { paths }] = await Promise.all([
    fetchJson("v1/models"),
    fetchJson("v1/warnings"),
    fetchJson("openapi.json"),
  ]);
  const examples = {};
  for (const route of ["solve", "comparisons", "simulations"]) {
    const body = paths[`/v1/${route}`].post.requestBody.content["application/json"];
    for (const [name, example] of Object.entries(body.examples)) examples[name] = { ...example, route };
  }
  // The countries are an optional install.
  const { countries } = await fetchJson("v1/countries").catch(() => ({ countries: [] }));
  const catalogue = new Map(warnings.map((entry) => [entry.code, entry]));
  return { models, catalogue, countries, examples };
}
