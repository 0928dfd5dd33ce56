import type { Prepare } from "../contenders/contender.js";
import type { ContenderName } from "../plan/work.js";

export async function loadLists(contender: ContenderName): Promise<Prepare> {
  if (contender === "millrace") return (await import("./millrace.js")).prepare;
  return (contender === "Node" ? await import("./main-thread.js") : await import("./bare.js")).prepare;
}
