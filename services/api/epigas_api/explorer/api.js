// Calls to the public API, and the same requests written out as code.

export const key = () => sessionStorage.getItem("key");
const authorization = () => (key() ? { Authorization: `Bearer ${key()}` } : {});
const METHODS = { solve: "solve", rt: "rt", simulations: "simulate", comparisons: "compare", fits: "fit", forecasts: "forecast" };
const atOnce = (route) => ["solve", "rt"].includes(route);

export async function send(path, options = {}) {
  const response = await fetch(path, { ...options, headers: { ...options.headers, ...authorization() } }).catch(() => {
    throw { detail: "The service cannot be reached." };
  });
  if (!response.ok) throw await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
  return response;
}

export const get = async (path) => (await send(path)).json();
const post = (path, body) => send(path, { method: "POST", body, headers: { "Content-Type": "application/json" } });

// Resolves to the result with a way to fetch its table, or to null if `unwanted()` came true first.
export async function ask(route, request, onProgress, unwanted) {
  const body = JSON.stringify(request);
  const asked = { route, request: JSON.parse(body) };
  if (atOnce(route)) {
    const table = (format) => post(`v1/${route}?format=${format}`, body);
    return { ...asked, table, result: await (await post(`v1/${route}`, body)).json() };
  }
  let job = await (await post(`v1/${route}?wait=0.25`, body)).json();
  const path = `v1/jobs/${job.id}`;
  while (["queued", "running"].includes(job.status)) {
    onProgress(job.progress);
    job = await (unwanted() ? (await send(path, { method: "DELETE" })).json() : get(`${path}?wait=0.25`));
  }
  if (job.error) throw job.error;
  return job.result && { ...asked, result: job.result, table: (format) => send(`${path}/result?format=${format}`) };
}

export function asCurl({ route, request }) {
  const url = new URL(`v1/${route}${atOnce(route) ? "" : "?wait=60"}`, location.href);
  const body = JSON.stringify(request, null, 2).replaceAll("'", "'\\''");
  const bearer = key() ? ' -H "Authorization: Bearer $EPIGAS_KEY"' : "";
  return `curl -s '${url}'${bearer} -H 'Content-Type: application/json' -d '${body}'`;
}

export function asPython({ route, request }) {
  const names = { true: "True", false: "False", null: "None" };
  const body = JSON.stringify(request, null, 4).replace(/"(?:\\.|[^"\\])*"|true|false|null/g, (word) => names[word] ?? word);
  const url = new URL(".", location.href).href;
  return `import epigas\n\nresult = epigas.Client("${url}").${METHODS[route]}(${body})\nprint(result)  # or result.plot(), or result.to_frame()`;
}
