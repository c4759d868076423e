// A client with nothing but the types that openapi-typescript makes of the OpenAPI document.
import { openAsBlob } from "node:fs";
import createClient from "openapi-fetch";
import type { components, paths } from "./api.mjs";

type Job = components["schemas"]["Job"];
const [baseUrl, network, readings] = process.argv.slice(2);
const headers = { Authorization: `Bearer ${process.env.GAUGEPLAN_TOKEN}` };
const client = createClient<paths>({ baseUrl, headers });
const files: Record<string, Blob> = {
  [network]: await openAsBlob(network),
  [readings]: await openAsBlob(readings),
};

const { data, error } = await client.POST("/v1/jobs", {
  body: { network, kind: "check", readings: [readings], name: "from TypeScript" },
  bodySerializer(body) {
    const form = new FormData();
    for (const [key, given] of Object.entries(body)) {
      for (const value of [given].flat().map(String)) {
        if (value in files) form.append(key, files[value], value);
        else form.append(key, value);
      }
    }
    return form;
  },
});
if (error) throw new Error(error.detail);

let job: Job = data;
const params = { path: { id: job.id } };
while (job.state === "queued" || job.state === "running") {
  await new Promise((resolve) => setTimeout(resolve, 100));
  job = (await client.GET("/v1/jobs/{id}", { params })).data ?? job;
}
// @ts-expect-error A state is one of five words.
job.state = job.state as string;
const result = (await client.GET("/v1/jobs/{id}/files/check.json", { params })).data;
console.log(job.state, result?.verdict, result?.valves[0].link);
