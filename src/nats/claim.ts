/** A task that was taken ahead has one of these in an `Atomic`, so that it is either started or given back, never both. */
export const enum Claim {
  OPEN,
  STARTED,
  TAKEN_BACK,
}
