// These contenders turn one NDJSON file into another. ../measure/files.ts writes the input and checks the output.

import { createReadStream, createWriteStream } from "node:fs";
import { open } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import type { ContenderName, Work } from "../plan/work.js";
import type { Outcome, Prepare } from "./contender.js";
import { convertBlock, filesOf } from "./ndjson-rows.js";

const ROWS = new URL("./ndjson-rows.js", import.meta.url);

/** piscina is about a tenth faster with blocks of this size than with a stream's usual 64 KiB. */
const BLOCK_BYTES = 256 * 1024;

/** This many blocks for each thread keep it busy while an earlier block's result is written. */
const BLOCKS_IN_FLIGHT = 4;

/** The checksum is left at 0, because it is taken from the file once the clock has stopped. */
async function write(texts: AsyncIterable<string>, work: Work): Promise<Outcome> {
  await pipeline(texts, createWriteStream(filesOf(work).output, { highWaterMark: 2 ** 20 }));
  return { checksum: 0 };
}

/** Cuts each read at its last line end. That makes a batch by hand, with no cost for each line on this thread. */
async function* blocksOf(work: Work): AsyncGenerator<string> {
  let rest = "";
  for await (const chunk of createReadStream(filesOf(work).input, { encoding: "utf8", highWaterMark: BLOCK_BYTES })) {
    const text = rest + chunk;
    const end = text.lastIndexOf("\n");
    rest = text.slice(end + 1);
    if (end > 0) yield text.slice(0, end);
  }
}

/** With `ranges`, this works as examples/ndjson.js does. */
function ours({ Parallel, splitFile, tasks }: typeof import("millrace")): Prepare {
  return (work) => {
    const context = new Parallel("bench", { min: work.threads, max: work.threads });
    const { convert, convertPart } = tasks<typeof import("./ndjson-rows.js")>(ROWS);
    return {
      async run() {
        if (work.ranges) return write(context.mapStream(splitFile(filesOf(work).input), convertPart), work);
        const input = await open(filesOf(work).input);
        return write(context.mapStream(input.readLines({ highWaterMark: BLOCK_BYTES }), convert), work);
      },
      close: () => context.close(),
    };
  };
}

const mainThread: Prepare = (work) => {
  async function* converted(): AsyncGenerator<string> {
    for await (const block of blocksOf(work)) yield convertBlock(block);
  }
  return { run: () => write(converted(), work), close: async () => {} };
};

function batched(Piscina: typeof import("piscina").Piscina): Prepare {
  return (work) => {
    const pool = new Piscina({
      filename: ROWS.href,
      name: "convertBlock",
      minThreads: work.threads,
      maxThreads: work.threads,
      recordTiming: false,
      // With the default of 1, a worker sleeps between blocks until the main thread has seen its answer.
      concurrentTasksPerWorker: BLOCKS_IN_FLIGHT,
    });
    async function* converted(): AsyncGenerator<string> {
      const inFlight: Promise<string>[] = [];
      for await (const block of blocksOf(work)) {
        inFlight.push(pool.run(block));
        if (inFlight.length === BLOCKS_IN_FLIGHT * work.threads) yield inFlight.shift() as Promise<string>;
      }
      yield* inFlight;
    }
    return { run: () => write(converted(), work), close: () => pool.destroy() };
  };
}

/** Imports this one library, so that the others need not be installed. */
export async function loadNdjson(contender: ContenderName): Promise<Prepare> {
  if (contender === "millrace") return ours(await import("millrace"));
  return contender === "piscina" ? batched((await import("piscina")).Piscina) : mainThread;
}
