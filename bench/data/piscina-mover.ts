import { Piscina } from "piscina";
import { resultOf } from "./large-result.js";

export function moveResult([mark, blank]: [number, boolean?]): unknown {
  return Piscina.move(resultOf(mark, blank));
}
