import { withTransfer } from "millrace";
import { resultOf } from "./large-result.js";

export function moveResult(mark: number): ArrayBuffer {
  const result = resultOf(mark);
  return withTransfer(result, [result]);
}
