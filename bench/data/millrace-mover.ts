import { withTransfer } from "millrace";
import { resultOf } from "./large-result.js";

export function moveResult(mark: number, blank?: boolean): ArrayBuffer {
  const result = resultOf(mark, blank);
  return withTransfer(result, [result]);
}
