// This is the server's process for the exchange in jetstream.ts.

import { jetStreamServer } from "./jetstream.js";

await jetStreamServer(process.argv[2]);
console.log("serving");
