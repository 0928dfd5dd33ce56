/** A task that was taken ahead has one of these in an `Atomic`, so that it is not both started and given back. */
export const enum Claim {
  OPEN,
  STARTED,
  TAKEN_BACK,
}
