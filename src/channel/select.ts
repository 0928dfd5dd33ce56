import { trueOrFalse } from "../shared/base/checks.js";
import type { OptionTable } from "../shared/base/option-table.js";
import { refuseRemoteCase } from "../shared/base/remote.js";
import { quote, show } from "../shared/base/text.js";
import { currentRuntime, existingRuntime } from "../shared/runtime/current.js";
import { fakeNow } from "../shared/runtime/fake-timers.js";
import { checkOptions, orIgnored } from "../shared/runtime/options.js";
import { checkBlockingCall, checkCall, WAIT_OPTIONS, type WaitOptions } from "../shared/runtime/wait-options.js";
import { Channel, type Receiver, Sending } from "./channel.js";
import { Effort } from "./ops/channel-core.js";
import { throwIfFailed } from "./ops/failure.js";
import { attemptReceive, NOT_READY } from "./ops/receive.js";
import { type CaseKey, type CaseList, SelectCall, type SelectForm } from "./ops/select-call.js";
import { After } from "./timers.js";

/**
 * One thing that a `select` can wait for. A channel is a case that receives, `channel.sending` makes one that sends,
 * and `after` one that times out. `null` or `undefined` disables the case.
 *
 * @example
 * ```ts
 * const paused = true;
 * const input: SelectCase = paused ? null : new Channel<string>();
 * console.log((await select({ input, idle: after(1) })).key); // idle
 * ```
 */
export type SelectCase = Receiver<unknown> | Sending | After | null | undefined;

/**
 * The cases of a `select`, in an object or an array. The keys of an array's cases are their indexes.
 *
 * @example
 * ```ts
 * const cases: SelectCases = [new Channel(), after(1)];
 * console.log((await select(cases)).key); // 1
 * ```
 */
export type SelectCases = { readonly [key: string]: SelectCase } | readonly SelectCase[];

/**
 * What `select` takes after its cases.
 *
 * @example
 * ```ts
 * const [urgent, normal] = [new Channel<string>(1), new Channel<string>(1)];
 * await normal.send("later");
 * await urgent.send("now");
 * console.log((await select({ urgent, normal }, { ordered: true })).value); // now
 * ```
 */
export interface SelectOptions extends WaitOptions {
  /**
   * With `true`, the first of the ready cases wins. By default each ready case is as likely as the others. Either way,
   * an `after` wins only if no channel is ready.
   */
  ordered?: boolean;
}

type Happened<K, C> = C extends null | undefined
  ? never
  : C extends AsyncIterable<infer T>
    ? { key: K; value: T; closed: false } | { key: K; value: undefined; closed: true }
    : { key: K; value: undefined; closed: false };

type Index<K> = K extends `${infer N extends number}` ? N : number;

/**
 * The case that happened, as `{ key, value, closed }`. `value` is what a receive got, and `closed` is `true` if its
 * channel was closed and drained instead. Test `key` and then `closed`, and the compiler knows the type of `value`.
 *
 * @example
 * ```ts
 * const cases = { word: new Channel<string>(1), late: after(1000) };
 * await cases.word.send("mill");
 * const got: Selected<typeof cases> = await select(cases);
 * if (got.key === "word" && !got.closed) console.log(got.value.toUpperCase()); // MILL
 * ```
 */
export type Selected<C extends SelectCases> = C extends readonly SelectCase[]
  ? { [K in keyof C]: Happened<Index<K>, C[K]> }[number]
  : { [K in keyof C]-?: Happened<K extends number ? `${K}` : K, C[K]> }[keyof C];

const ORDER_CHECKS = { ordered: orIgnored(trueOrFalse) };
const SELECT_OPTIONS: OptionTable<SelectOptions> = {
  ...WAIT_OPTIONS,
  call: "select()",
  checks: { ...WAIT_OPTIONS.checks, ...ORDER_CHECKS },
};
const TRY_OPTIONS: OptionTable<Pick<SelectOptions, "ordered">> = { call: "trySelect()", checks: ORDER_CHECKS };

const RESULT: SelectForm<unknown> = (key, value, closed) => ({ key, value, closed: closed !== undefined });

function parse(cases: SelectCases, options: SelectOptions | undefined): CaseList {
  const list: CaseList = {
    channels: [],
    keys: [],
    sends: undefined,
    deadlines: undefined,
    ordered: options?.ordered === true,
  };
  if (Array.isArray(cases)) for (let index = 0; index < cases.length; index++) addCase(list, index, cases[index]);
  else if (typeof cases !== "object" || cases === null || Symbol.iterator in cases || isCase(cases)) {
    throw new TypeError(`select takes an object or an array of cases, as in select({ a, b }), but got ${show(cases)}`);
  } else for (const key of Object.keys(cases)) addCase(list, key, (cases as Record<string, unknown>)[key]);
  return list;
}

function isCase(value: object): boolean {
  return value instanceof Channel || value instanceof Sending || value instanceof After;
}

function addCase(list: CaseList, key: CaseKey, item: unknown): void {
  if (item instanceof Channel) {
    list.channels.push(item);
    list.keys.push(key);
  } else if (item instanceof Sending) {
    list.sends ??= [];
    list.sends[list.channels.length] = item;
    addCase(list, key, item.channel);
  } else if (item instanceof After) {
    list.deadlines ??= [];
    const fakeMs = item.fakeAt === undefined ? undefined : item.fakeAt - (fakeNow() ?? Number.NEGATIVE_INFINITY);
    list.deadlines.push({ key, at: fakeMs !== undefined && fakeMs <= 0 ? 0 : item.at, fakeMs });
  } else if (item !== null && item !== undefined) {
    refuseRemoteCase(item);
    throw new TypeError(
      `Case ${typeof key === "string" ? quote(key) : key} of the select is ${show(item)}. A case is a channel itself ` +
        "(not channel.receive()), channel.sending(value), after(ms), or null to disable it.",
    );
  }
}

/**
 * Takes a short cut for a busy select that only receives. It tries one case, picked at random, before anything is
 * built. Each ready case is as likely to be the one, here and in the full sweep, so the choice stays even.
 */
function tryOne(cases: SelectCases): unknown {
  const byIndex = Array.isArray(cases);
  if (!byIndex && (cases === null || typeof cases !== "object" || Object.getPrototypeOf(cases) !== Object.prototype)) {
    return undefined;
  }
  const items: readonly unknown[] = byIndex ? cases : Object.values(cases);
  const runtime = existingRuntime();
  for (const item of items) {
    const plain = item instanceof Channel ? item.runtime === runtime : item == null || item instanceof After;
    if (!plain) return undefined;
  }
  const index = Math.floor(Math.random() * items.length);
  const channel = items[index];
  if (!(channel instanceof Channel)) return undefined;
  const got = attemptReceive(channel, Effort.GLANCE);
  if (got === NOT_READY) return undefined;
  const key = byIndex ? index : Object.keys(cases)[index];
  if (typeof got !== "symbol") return RESULT(key, got, undefined);
  throwIfFailed(channel);
  return RESULT(key, undefined, channel);
}

function callFor(cases: SelectCases, options: SelectOptions | undefined): SelectCall<unknown> {
  const list = parse(cases, options);
  if (
    list.channels.length === 0 &&
    !list.deadlines &&
    options?.timeout === undefined &&
    options?.signal === undefined
  ) {
    throw new TypeError("This select is empty, and has no way to end. Enable a case, or add after(ms) or a timeout.");
  }
  return new SelectCall(list, RESULT);
}

/**
 * Waits until one of several cases can happen, and makes exactly that one happen. The cases that lose take and send
 * nothing. If several are ready, the choice is uniformly random.
 *
 * A closed, drained channel is always ready, and gives `closed: true`. In a loop, disable that case with `null`.
 *
 * @throws `ClosedError` if the chosen case sends on a closed channel.
 * @throws The error of a failed, drained channel, if that is the chosen case.
 * @throws `TypeError` for something that is not a case, or if there is no case, `timeout` or `signal` to end the wait.
 * @throws The other errors of `channel.send` and `channel.receive`.
 * @example
 * ```ts
 * const [jobs, quit] = [new Channel<string>(), new Channel()];
 * spawn((jobs) => jobs.send("resize"), jobs);
 * console.log(await select({ jobs, quit })); // { key: 'jobs', value: 'resize', closed: false }
 * ```
 */
export function select<const C extends SelectCases>(cases: C, options?: SelectOptions): Promise<Selected<C>> {
  try {
    checkCall(options, SELECT_OPTIONS);
    const result = options?.ordered ? undefined : tryOne(cases);
    if (result !== undefined) return currentRuntime().ready(result as Selected<C>);
    return callFor(cases, options).run(options) as Promise<Selected<C>>;
  } catch (error) {
    return Promise.reject(error);
  }
}

/**
 * Works like `select`, but blocks the thread while it waits.
 *
 * @throws The errors of `select`.
 * @example
 * ```ts
 * console.log(selectSync({ job: new Channel(), late: after(10) }).key); // late
 * ```
 */
export function selectSync<const C extends SelectCases>(cases: C, options?: SelectOptions): Selected<C> {
  checkBlockingCall(options, SELECT_OPTIONS);
  const result = options?.ordered ? undefined : tryOne(cases);
  return (result ?? callFor(cases, options).runSync(options)) as Selected<C>;
}

/**
 * Works like `select`, but never waits. It gives `undefined` if no case is ready, and only then.
 *
 * @throws The errors of `select`, except those of waiting. To have no case at all is no error here.
 * @example
 * ```ts
 * const jobs = new Channel<string>(1);
 * console.log(trySelect({ jobs })); // undefined
 * await jobs.send("resize");
 * console.log(trySelect({ jobs })?.value); // resize
 * ```
 */
export function trySelect<const C extends SelectCases>(
  cases: C,
  options?: Pick<SelectOptions, "ordered">,
): Selected<C> | undefined {
  if (options !== undefined) checkOptions(TRY_OPTIONS, Object(options));
  return new SelectCall(parse(cases, options), RESULT).runOnce() as Selected<C> | undefined;
}
