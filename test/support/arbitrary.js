/** These options of `fc.anything` turn on each kind of value that a copy must keep. */
export const ALL_KINDS = {
  withBigInt: true,
  withBoxedValues: true,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withSparseArray: true,
  withTypedArray: true,
};
