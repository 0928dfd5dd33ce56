import type { Prepare } from "../contenders/contender.js";
import type { ContenderName } from "../plan/work.js";
import { lookUps } from "./drivers.js";

/** Imports this one library, so that the other need not be installed, and adds nothing to the time or the memory. */
export async function loadData(contender: ContenderName): Promise<Prepare> {
  if (contender === "millrace") return (await import("./millrace.js")).prepare;
  return contender === "piscina" ? (await import("./piscina.js")).prepare : () => lookUps(new Map());
}
