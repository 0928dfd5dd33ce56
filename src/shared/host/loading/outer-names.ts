// An inline function is compiled as if inside a CommonJS module, where `exports`, and the `this` of an arrow function,
// are an empty object. With a plain one, `this.rate`, or the `exports.RATE` that tsc writes for an exported constant,
// would be `undefined` without a word, and the function would give a wrong result.

/** Says whether the text is prepared for the property to be missing, as in `this.cache ??= …` or `if (this.debug)`. */
function isTested(key: string, text: string): boolean {
  const name = key.replace(/[^\w]/g, "\\$&");
  const read = `(\\.${name}\\b|\\b(this|exports)\\[[^\\]]*\\])`;
  const before = "(!|\\btypeof |\\bif ?\\(|\\?\\?|\\|\\||&&)\\s*[\\w$]+";
  const after = "\\)?\\s*(\\?|\\|\\||&&|[!=]=)";
  return new RegExp(`${before}${read}|${read}${after}|\\?\\.${name}\\b|[{,]\\s*${name}\\s*=`).test(text);
}

/** Returns that object for a function. To read what it lacks is an error, unless the text tests for it. */
export function outerObject(text: string): object {
  if (!/\b(this|exports)\b/.test(text)) return {};
  // Whoever is given the object may ask for these.
  const optional = new Set(["then", "toJSON", "__esModule"]);
  return new Proxy(
    {},
    {
      get(target, key): unknown {
        if (typeof key === "symbol" || key in target || optional.has(key)) return Reflect.get(target, key);
        if (!isTested(key, text)) {
          throw new ReferenceError(`${text.includes(`exports.${key}`) ? key : "this"} is not defined`);
        }
        optional.add(key);
        return undefined;
      },
    },
  );
}
