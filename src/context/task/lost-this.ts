// A method is spawned without its object, so its `this` is undefined. Many a method never reads it, or tests it first,
// and so nothing is refused in advance. These functions recognise the engine's error once it has been thrown.

import { CaptureError } from "../../shared/base/errors.js";
import { compiles } from "./rewrite.js";

/** This matches what comes before the parameters of a method or a `function`, and nothing in an arrow function. */
export const FUNCTION_HEAD = /^(?!async\s*\()[^(=]+(?=\()/;

/** Only V8 leaves the object out of its message, and names the property. */
const PROPERTY_OF_UNDEFINED = /^Cannot (?:read|set) properties of undefined \(\w+ '(.*)'\)$/s;
/** These find the expression that was undefined, in the words of Firefox, of JavaScriptCore and of V8. */
const UNDEFINED_EXPRESSIONS = [
  /([^\s"]+) is (?:undefined$|not iterable)/,
  /^undefined is not an object \(evaluating '(?:\.\.\.)?([\w$]+)(?:\.[#\w$]+|\[[^\]]*\])(?: ?[-+=(].*)?'/s,
  /of '(.+)' as it is undefined/,
];
/** These errors name neither the object nor, for certain, the property. */
const DESTRUCTURING = /from null or undefined value|cannot be destructured/;

/** `what` is `this`, `super`, a private name, or what a compiler has made of one. */
export function lostThisError(what: string, cause: unknown): CaptureError {
  return new CaptureError(
    `The spawned function uses ${what}, but a method goes to another thread without its object. Pass what it needs ` +
      "as arguments, as in spawn((size, n) => size * n, this.size, n), or keep the object on a thread with actor().",
    { cause },
  );
}

/**
 * Says whether the `this` at an offset is the function's own, and not in a string, a comment or a nested function. The
 * engine does the parsing. Only in that place does `super` compile if the function is a method, and fail if it is not.
 */
function isOwn(text: string, at: number): boolean {
  const rest = (code: string): string =>
    FUNCTION_HEAD.test(code) ? code.replace(FUNCTION_HEAD, "") : `(){(${code}\n)}`;
  const probe = rest(`${text.slice(0, at)}super.x${text.slice(at + "this".length)}`);
  // Where not even the text itself compiles, as under a Content Security Policy, every `this` counts.
  return !compiles(`async function*${probe}`) && (compiles(`{async*m${probe}}`) || !compiles(`{async*m${rest(text)}}`));
}

/** Makes a `CaptureError` of an error that comes from the missing `this` of the function with this text. */
export function explainThis(error: unknown, text: string): unknown {
  if (error instanceof ReferenceError && error.message === "this is not defined") return lostThisError("this", error);
  if (!(error instanceof TypeError)) return error;
  const message = `${error.message}`;
  const key = PROPERTY_OF_UNDEFINED.exec(message)?.[1];
  const named = UNDEFINED_EXPRESSIONS.map((wording) => wording.exec(message)?.[1]).find(Boolean);
  const starts = (code: string): boolean => key !== undefined && /^#?[\w$]+/.exec(code)?.[0] === key;
  const isRead = (object: string): boolean => text.split(`${object}.`).some((part, index) => index > 0 && starts(part));
  const isAtFault = ({ index }: RegExpExecArray): boolean => {
    const after = text.slice(index + "this".length);
    // A variable or a pattern may be given `this`, as in `const self = this`.
    const taker = /^\s*[.[?]/.test(after) ? undefined : /([\w$]+|\})\s*=\s*$/.exec(text.slice(0, index))?.[1];
    const atFault =
      key === undefined
        ? named === "this" || (taker === "}" ? DESTRUCTURING.test(message) : taker !== undefined && named === taker)
        : (after[0] === "." && starts(after.slice(1))) ||
          (after[0] === "[" && !isRead("")) ||
          (taker !== undefined && isRead(taker));
    return atFault && isOwn(text, index);
  };
  if ([...text.matchAll(/\bthis\b/g)].some(isAtFault)) return lostThisError("this", error);
  // A method's `super` compiles anywhere, but has lost the class above.
  const lost = /^(?:\(intermediate value\)|super)\.([\w$]+) is not a function/.exec(message)?.[1];
  return lost && text.includes(`super.${lost}(`) && !/\bclass\b/.test(text) ? lostThisError("super", error) : error;
}
