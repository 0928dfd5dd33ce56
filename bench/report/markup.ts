import { printable } from "./text.js";

/** Escapes text for an element or an attribute of HTML or SVG. */
export function escaped(text: string): string {
  return printable(text).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function element(name: string, attributes: Record<string, string | number>, markup = ""): string {
  const value = (given: string | number): string =>
    typeof given === "number" ? `${+given.toFixed(1)}` : escaped(given);
  const written = Object.entries(attributes).map(([key, given]) => ` ${key}="${value(given)}"`);
  return `<${name}${written.join("")}>${markup}</${name}>`;
}

/** Returns an SVG `text` element, with its content escaped. */
export function text(x: number, y: number, content: string, style: Record<string, string | number> = {}): string {
  return element("text", { x, y, ...style }, escaped(content));
}
