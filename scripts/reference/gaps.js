// Says what the doc comments lack.

/** A member needs no example of its own if that of its export shows it. */
function gapsOf({ label, name, summary, example }, shownIn = "") {
  if (summary === "") return [`${label} has no doc comment.`];
  if (example === "" && !shownIn.split(/\W+/).includes(name)) return [`${label} is in no @example.`];
  return [];
}

export function findGaps(items) {
  return items.flatMap((item) => [...gapsOf(item), ...item.own.flatMap((member) => gapsOf(member, item.example))]);
}
