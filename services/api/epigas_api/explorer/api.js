// Calls to the public API, and the same requests written out as code.

export const key = () => sessionStorage.getItem("key");
const authorization = () => (key() ? { Authorization: `Bearer ${key()}` } : {});

export async function send(path, options = {}) {
  const response = await fetch(path, { ...options, headers: { ...options.headers, ...authorization() } }).catch(() => {
    throw { detail: "The service cannot be reached." };
  });
  if (!response.ok) throw await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
  return response;
}

export const get = async (path) => (await send(path)).json();
const post = (path, body) => send(path, { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json" } });

// Resolves to the result with a way to fetch its CSV, or to null if `unwanted()` came true first.
export async function ask(route, request, onProgress, unwanted) {
  if (route === "solve") {
    return { result: await (await post("v1/solve", request)).json(), csv: () => post("v1/solve?format=csv", request) };
  }
  let job = await (await post(`v1/${route}?wait=0.25`, request)).json();
  const path = `v1/jobs/${job.id}`;
  while (["queued", "running"].includes(job.status)) {
    onProgress(job.progress);
    job = await (unwanted() ? (await send(path, { method: "DELETE" })).json() : get(`${path}?wait=0.25`));
  }
  if (job.error) throw job.error;
  return job.result && { result: job.result, csv: () => send(`${path}/result?format=csv`) };
}

export function asCurl(route, request) {
  const url = new URL(`v1/${route}${route === "solve" ? "" : "?wait=60"}`, location.href);
  const body = JSON.stringify(request, null, 2).replaceAll("'", "'\\''");
  const bearer = key() ? ' -H "Authorization: Bearer $EPIGAS_KEY"' : "";
  return `curl -s '${url}'${bearer} -H 'Content-Type: application/json' -d '${body}'`;
}

export function asPython(route, request) {
  const method = { solve: "solve", simulations: "simulate", comparisons: "compare", fits: "fit" }[route];
  const names = { true: "True", false: "False", null: "None" };
  const body = JSON.stringify(request, null, 4).replace(/"(?:\\.|[^"\\])*"|true|false|null/g, (word) => names[word] ?? word);
  const url = new URL(".", location.href).href;
  return `import epigas\n\nresult = epigas.Client("${url}").${method}(${body})\nprint(result.to_frame())`;
}
