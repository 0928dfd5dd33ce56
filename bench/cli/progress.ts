// This is one line that says what is running, on a terminal only.

export interface Progress {
  show(text: string): void;
  clear(): void;
}

export function progressOn(stream: { isTTY?: boolean; columns?: number; write(text: string): unknown }): Progress {
  // A line that wraps could not be erased.
  const show = (text: string): void => {
    if (stream.isTTY) stream.write(`\r\x1b[K${text.slice(0, (stream.columns || 80) - 1)}`);
  };
  return { show, clear: () => show("") };
}
