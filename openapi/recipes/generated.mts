// A client with the types from types.mjs. Run it as: node generated.mjs http://127.0.0.1:8000 counts.csv
import { readFile } from "node:fs/promises";
import createClient from "openapi-fetch";
import type { components, paths } from "./epigas.js";

const client = createClient<paths>({ baseUrl: process.argv[2] });
const scenario: components["schemas"]["Scenario"] = { model: { kind: "sir", r0: 2.5, infectious_period: 5 }, population: 1000 };
console.log(`R0 ${(await client.POST("/v1/solve", { body: scenario })).data?.summary.r0}`);

// A job. `wait` gives its result in the same answer; after that, ask /v1/jobs/{id} until it has ended.
const params = { query: { wait: 60 } };
const runs = await client.POST("/v1/simulations", { body: { scenario, runs: 100 }, params });
console.log(`runs ${runs.data?.result?.runs}`);

// From a file to a forecast, as CSV. In a browser, the file is that of an <input type="file">.
const dataset = await client.POST("/v1/datasets", {
  body: { files: [new File([new Uint8Array(await readFile(process.argv[3]))], "counts.csv")] },
  bodySerializer(body) {
    const form = new FormData();
    for (const file of body instanceof Blob ? [body] : body.files) form.append("files", file);
    return form;
  },
});
const job = await client.POST("/v1/forecasts", { body: { dataset: dataset.data!.id, quantiles: [0.5] }, params });
const table = await client.GET("/v1/jobs/{id}/result.csv", { params: { path: { id: job.data!.id } }, parseAs: "text" });
console.log(`columns ${table.data?.split("\r\n")[0]}`);

// An error is returned, not thrown.
const { error } = await client.POST("/v1/solve", { body: { ...scenario, population: -1 } });
console.log(`error at ${error?.errors?.[0].pointer}`);
