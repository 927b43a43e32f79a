// Solve, run a job and read an error with the types from openapi-typescript.
import createClient from "openapi-fetch";
import type { components, paths } from "./epigas.js";

const client = createClient<paths, `${string}/${string}json`>({ baseUrl: process.argv[2] });
const scenario: components["schemas"]["Scenario"] = { model: { kind: "sir", r0: 2.5, infectious_period: 5 }, population: 1000 };
console.log(`${(await client.POST("/v1/solve", { body: scenario })).data?.summary.r0}`);

const { id } = (await client.POST("/v1/simulations", { body: { scenario, runs: 100 } })).data!;
const job = (await client.GET("/v1/jobs/{id}", { params: { path: { id }, query: { wait: 60 } } })).data;
if (job?.kind === "simulation") console.log(`${job.result?.runs}`);

const { error } = await client.POST("/v1/solve", { body: { ...scenario, population: -1 } });
console.log(error?.errors?.[0].pointer);
