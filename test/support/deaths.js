// A kill at a random instant rarely lands inside a transaction. So with these a thread's stores to the heap are made one
// by one. Before each, the heap is copied, the thread is reaped in the copy, and what survivors would find there is
// checked.

import { expect } from "chai";

const HEAP_BYTES = 2 ** 20;
const READS = ["load", "notify", "wait"];
const STORES = ["store", "add", "sub", "or", "exchange", "compareExchange"];

/**
 * Runs `action`, and calls `atStep` before every store that it makes through `heap`, whether plain, journalled or
 * atomic.
 */
export function stepThrough(heap, action, atStep) {
  const { words, floats } = heap;
  const atomics = Object.fromEntries([...READS, ...STORES].map((name) => [name, Atomics[name]]));
  const watch = (view) =>
    new Proxy(view, {
      get: (_view, key) =>
        typeof view[key] === "function"
          ? (...args) => {
              if (key === "set" || key === "fill") atStep();
              return view[key](...args);
            }
          : view[key],
      set(_view, index, value) {
        // A store that changes nothing leaves the heap as it was at the step before.
        if (!Object.is(view[index], value)) atStep();
        view[index] = value;
        return true;
      },
    });
  const watched = { words: watch(words), floats: watch(floats) };
  Object.assign(heap, watched);
  for (const [name, original] of Object.entries(atomics)) {
    Atomics[name] = (view, ...args) => {
      if (view === watched.words && STORES.includes(name)) atStep();
      return original(view === watched.words ? words : view, ...args);
    };
  }
  try {
    action();
    atStep();
  } finally {
    Object.assign(heap, { words, floats });
    Object.assign(Atomics, atomics);
  }
}

/** Makes a view throw once it has been used far more often than a walk through the whole heap needs. */
function limitWork(heap) {
  const { words } = heap;
  let uses = 0;
  Object.defineProperty(heap, "words", {
    get: () => (++uses < HEAP_BYTES ? words : expect.fail("the reaper does work out of all proportion to the heap")),
  });
}

/** Makes a small heap for a copy of the internals. `root` is its view, and `copy` that of the last snapshot. */
export function mortuary(inner) {
  const { Arena, Heap, KINDS, Role } = inner;
  inner.configure({ maxHeapBytes: HEAP_BYTES });
  const root = inner.currentRuntime().heap;
  const copy = new Heap(new SharedArrayBuffer(root.buffer.byteLength), root.thread, KINDS);

  /** Returns the runtime of a further thread in the heap, which is really this one. */
  function joinAsThread() {
    return inner.joinHeap(root.buffer, inner.claimSlot(root, Role.EXTERNAL), Role.EXTERNAL, (runtime) => {
      const client = new inner.ExternalClient(runtime);
      return { liveness: inner.externalLiveness(runtime), workSource: client, supervisor: client };
    });
  }

  function snapshot(victim) {
    const stretches = [
      [0, inner.slotOf(inner.lastThread(root) + 1)],
      [Arena.FREE_BITMAP, Arena.FREE_BITMAP + 1024],
      [Arena.START, root.words.length],
    ];
    for (const [start, end] of stretches) copy.words.set(root.words.subarray(start, end), start);
    let reaped = false;
    inner.reap(copy, victim.thread, {
      death: new Error("dead"),
      beforeReclaim: limitWork,
      onReaped: () => (reaped = true),
    });
    expect(reaped).to.equal(true);
    copy.firstLocalMail = 0;
  }

  function checkArena(victim) {
    let used = 0;
    for (let block = Arena.START; block < Arena.START + HEAP_BYTES / 4; block += Math.abs(copy.sizeOf(block))) {
      if (copy.sizeOf(block) === 0) expect.fail(`no header at ${block}`);
      used += Math.max(0, copy.sizeOf(block));
    }
    expect([used, inner.blocksWhere(copy, (block) => copy.ownerOf(block) === victim.thread)]).to.deep.equal([
      inner.carvedWords(copy),
      [],
    ]);
  }

  const countOf = (kind) => inner.blocksWhere(copy, (block) => copy.kindOf(block) === kind).length;
  return { root, copy, joinAsThread, snapshot, checkArena, countOf };
}
