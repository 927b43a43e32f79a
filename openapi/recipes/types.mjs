// Writes TypeScript's types for the service. Run it as: node types.mjs openapi.json > epigas.d.ts
import { readFile } from "node:fs/promises";
import openapiTS, { astToString } from "openapi-typescript";
import ts from "typescript";

const document = JSON.parse(await readFile(process.argv[2], "utf8"));

// A route that can answer in JSON or CSV is typed as JSON. Its twin that ends in .csv gives the table.
for (const operation of Object.values(document.paths).flatMap(Object.values)) {
  for (const { content } of Object.values(operation.responses)) if (content?.["application/json"]) delete content["text/csv"];
}

const types = await openapiTS(document, {
  defaultNonNullable: false, // a field with a default may be left out
  transform: (schema) => (schema.format === "binary" ? ts.factory.createTypeReferenceNode("Blob") : undefined),
});
process.stdout.write(astToString(types));
