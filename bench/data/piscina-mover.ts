import { Piscina } from "piscina";
import { resultOf } from "./large-result.js";

export function moveResult(mark: number): unknown {
  return Piscina.move(resultOf(mark));
}
