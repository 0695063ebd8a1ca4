// The TypeScript SDK's client, which calls one tool as a task: `node task_client.mjs COMMAND...`. Prints how it ended.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";

const [command, ...args] = process.argv.slice(2);
const client = new Client({ name: "sample-client", version: "1" });
await client.connect(new StdioClientTransport({ command, args, env: process.env }));

const call = { name: "simulate-research-query", arguments: { topic: "cats" } };
for await (const step of client.experimental.tasks.callToolStream(call, undefined, { task: {} })) {
  if (step.type === "error") console.log(step.error.message);
  if (step.type === "result") console.log(step.result.content.map((part) => part.text).join(" "));
}
await client.close();
