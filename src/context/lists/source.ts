// A list reads ahead, so as a rule its source is in the middle of a read when it is returned. The iterator of a
// stream would wait for that read, which may never end. So streams are ended by their own means, as `for await` would
// end them.

import { type AnyIterator, iteratorOf } from "../stream/generator.js";

/** Returns an iterator for a sync or async iterable, whose `return` ends a stream even in the middle of a read. */
export function openSource(source: unknown): AnyIterator {
  if (typeof (source as ReadableStream).getReader === "function") return readerOf(source as ReadableStream);
  const iterator = iteratorOf(source) as AnyIterator;
  // Destroying an HTTP request would close its socket before the response, which its own iterator takes care not to do.
  const stream = source as { pipe?: unknown; destroy?(): void; httpVersion?: string; method?: string };
  const isRequest = stream.httpVersion !== undefined && typeof stream.method === "string";
  if (typeof stream.pipe !== "function" || typeof stream.destroy !== "function" || isRequest) return iterator;
  return {
    next: () => iterator.next() as Promise<IteratorResult<unknown>>,
    async return(): Promise<IteratorResult<unknown>> {
      stream.destroy?.();
      await iterator.return?.();
      return { done: true, value: undefined };
    },
  };
}

function readerOf(stream: ReadableStream): AsyncIterator<unknown> {
  const reader = stream.getReader();
  return {
    async next(): Promise<IteratorResult<unknown>> {
      let step: ReadableStreamReadResult<unknown> | undefined;
      try {
        step = await reader.read();
        return step as IteratorResult<unknown>;
      } finally {
        if (step?.done !== false) reader.releaseLock();
      }
    },
    async return(): Promise<IteratorResult<unknown>> {
      await reader.cancel().finally(() => reader.releaseLock());
      return { done: true, value: undefined };
    },
  };
}

/** Returns how many items a source will give, if it says. The `length` of a channel or a string means something else. */
export function lengthOfSource(source: unknown): number | undefined {
  if (typeof source !== "object" || Symbol.asyncIterator in Object(source)) return undefined;
  const { length, size = length } = source as { length?: unknown; size?: unknown };
  return Number.isSafeInteger(size) ? (size as number) : undefined;
}
