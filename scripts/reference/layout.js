// Puts each export on its page, and each member under the one export where it is described.

import { PAGES } from "./pages.js";

/** A member is described under the export that declares it. If that is not exported, the first that has it will do. */
function homeOf({ node }, items) {
  return (
    items.find((item) => item.node === node.parent) ??
    items.find(({ members }) => members.some((member) => member.node === node))
  );
}

/** Tells an export's `own` members from those that are described `elsewhere`. */
function divideMembers(item, items) {
  item.own = [];
  item.elsewhere = [];
  for (const member of item.members) {
    const home = homeOf(member, items);
    if (home === item) item.own.push(member);
    else item.elsewhere.push(home.members.find(({ node }) => node === member.node));
  }
}

/** Gives the pages with their `items`, and the `problems` of what has no place. */
export function layOut(exports) {
  const problems = [];
  const find = (entry, name) => {
    const item = exports.find((each) => each.entry === entry && each.name === name);
    if (item === undefined) problems.push(`scripts/reference/pages.js lists ${name}, which ${entry} does not export.`);
    return item ?? [];
  };
  const pages = PAGES.map((page) => ({
    ...page,
    items: Object.entries(page.exports).flatMap(([entry, names]) =>
      names.split(/\s+/).flatMap((name) => find(entry, name)),
    ),
  }));
  const placed = pages.flatMap(({ items }) => items);
  for (const { entry, name } of exports.filter((item) => !placed.includes(item))) {
    problems.push(`${name} of ${entry} is on no page. Add it to scripts/reference/pages.js.`);
  }
  for (const item of placed) divideMembers(item, placed);
  return { pages, problems };
}
