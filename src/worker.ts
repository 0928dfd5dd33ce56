// This is the entry of the worker bundle, which the supervisor and every pool thread run.

import { CONSTRUCT } from "./context/actor/actor-host.js";
import { LIST } from "./context/batches/worker.js";
import { STORES } from "./context/fiber/arguments.js";
import { coordinate } from "./context/scheduler/coordinator.js";
import { execute } from "./context/scheduler/execute.js";
import { STREAM } from "./context/stream/generator.js";
import { boot } from "./context/supervisor/boot.js";
import type { BootData } from "./context/supervisor/boot-data.js";
import * as api from "./index.js";
import { host } from "./shared/host/index.js";

/** Every copy of the package on a thread looks for the first under this key, which the build puts here. */
declare const __RUNTIME_KEY__: string;

// A task module that imports the package must get this copy, which is the one that has joined the heap.
const packageExports = { ...api };
(globalThis as Record<symbol, unknown>)[Symbol.for(__RUNTIME_KEY__)] = packageExports;

const builtins = { coordinate, execute };
const adapters = [CONSTRUCT, LIST, STORES, STREAM];
host.onBoot((data, creator) => boot(data as BootData, creator, { packageExports, builtins, adapters }));
