// Writes the pages of the reference, and their index, as Markdown.

import Slugger from "github-slugger";
import { withImports } from "./imports.js";

const NOTICE = "<!-- `npm run docs` writes this page from the doc comments in src/. Make changes there. -->";
const INTRODUCTION = `Each export and member has its signature, what it does, its errors and an example. Your editor shows the same text.
If you are new to millrace, start with [the guide](guide.md).

- Times are milliseconds.
- A call that gives a promise rejects with its errors, unless they are marked "at once".
- Each example is a whole program in TypeScript, and the comment after a \`console.log\` is what it prints. A block that begins
  with a file's name is a file that the others on its page use. [The guide](guide.md#typescript) says how to run TypeScript.`;

const code = (text) => `\`${text}\``;
const joined = (parts) => parts.filter((part) => part !== "").join("\n\n");
const headingOf = ({ label, isFunction, name }) => (isFunction && name !== "default" ? `${label}()` : label);
/** All errors have `sent`, but few can ever have it set, so it is described once and not listed for each. */
const isError = ({ name }) => name.endsWith("Error");
const hasSection = ({ example }) => example !== "";

function errorsOf(errors) {
  if (errors.length === 0) return "";
  return errors.length === 1 ? `**Errors:** ${errors[0]}` : `**Errors**\n\n- ${errors.join("\n- ")}`;
}

/** Gives each export and member the `file` and `anchor` where it is found. A member in a list has those of its export. */
function setAddresses({ file, title, items }) {
  const slugger = new Slugger();
  slugger.slug(title);
  for (const item of items) {
    Object.assign(item, { file, anchor: slugger.slug(headingOf(item)) });
    for (const member of item.own) {
      Object.assign(member, { file, anchor: hasSection(member) ? slugger.slug(member.label) : item.anchor });
    }
  }
}

class Page {
  constructor(file, exports) {
    this.file = file;
    this.exports = exports;
    this.targets = new Map(exports.flatMap((item) => [item, ...item.own]).map((each) => [each.label, each]));
  }

  link({ file, anchor }, text) {
    const path = this.file === undefined ? `api/${file}` : file === this.file ? "" : file;
    return `[${code(text)}](${path}#${anchor})`;
  }

  /** Links each name of an export or a member, in code font, where it first comes. */
  linked(text, ...known) {
    const seen = new Set(known);
    return text.replace(/`([^`]+)`/g, (span, label) => {
      const target = this.targets.get(label);
      if (target === undefined || seen.has(target)) return span;
      seen.add(target);
      return this.link(target, label);
    });
  }

  body(item, more = "") {
    const { signature, summary, errors, example } = item;
    return joined([
      `\`\`\`ts signature\n${signature}\n\`\`\``,
      this.linked(joined([summary, errorsOf(errors)]), item),
      more,
      withImports(example, this.exports),
    ]);
  }

  /** Describes the members that have no section of their own, and links to all the others. */
  members(item) {
    const listed = item.own
      .filter((member) => !hasSection(member))
      .map((member) => `- ${code(member.signature)}<br>${this.linked(member.summary, item, member)}`);
    const links = [...item.own.filter(hasSection), ...(isError(item) ? [] : item.elsewhere)]
      .filter(({ name }) => name !== "constructor")
      .map((member) => this.link(member, member.isStatic ? member.label : member.label.replace(/^\w+\.?/, "")))
      .join(", ");
    if (listed.length === 0) return links && `Its members are ${links}.`;
    return joined(["**Members**", listed.join("\n"), links && `It also has ${links}.`]);
  }

  section(item) {
    const sections = item.own.filter(hasSection).map((member) => `### ${member.label}\n\n${this.body(member)}`);
    return joined([`## ${headingOf(item)}`, this.body(item, this.members(item)), ...sections]);
  }

  contents(items) {
    return items.map((item) => this.link(item, item.label)).join(" · ");
  }

  codes() {
    const rows = this.exports.flatMap((item) => {
      const [value] = item.own.find(({ name }) => name === "code")?.signature.match(/ERR_\w+/) ?? [];
      return value === undefined
        ? []
        : `| ${code(value)} | ${this.link(item, item.label)} | ${item.summary.split(/(?<=\.)\s/)[0]} |`;
    });
    return ["| Code | Class | What happened |", "| --- | --- | --- |", ...rows].join("\n");
  }
}

/** Gives the text of each file, by its path. */
export function render(pages) {
  for (const page of pages) setAddresses(page);
  const exports = pages.flatMap(({ items }) => items);
  const index = new Page(undefined, exports);
  const listing = pages.map(({ file, title, items }) => `## [${title}](api/${file})\n\n${index.contents(items)}`);
  const files = { "docs/api.md": [NOTICE, "# API reference", INTRODUCTION, ...listing] };
  for (const { file, title, about, items, listsCodes } of pages) {
    const page = new Page(file, exports);
    const opening = `${page.linked(about)} This page is part of [the reference](../api.md).`;
    const contents = listsCodes ? page.codes() : page.contents(items);
    files[`docs/api/${file}`] = [NOTICE, `# ${title}`, opening, contents, ...items.map((item) => page.section(item))];
  }
  return Object.fromEntries(Object.entries(files).map(([path, parts]) => [path, `${joined(parts)}\n`]));
}
