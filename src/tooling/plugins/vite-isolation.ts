// This plugin has Vite's own servers send the headers without which a page gets no shared memory.

type Server = { headers?: Record<string, unknown> } | undefined;

const HEADERS = { "Cross-Origin-Opener-Policy": "same-origin", "Cross-Origin-Embedder-Policy": "require-corp" };

/** A user's own value, such as `credentialless`, stands. */
function missingFrom(server: Server): Server {
  const given = Object.keys(server?.headers ?? {}).map((name) => name.toLowerCase());
  const missing = Object.entries(HEADERS).filter(([name]) => !given.includes(name.toLowerCase()));
  return { headers: Object.fromEntries(missing) };
}

export const isolation = {
  name: "millrace:isolation",
  // The preview server takes the other's headers, unless it has some of its own.
  config: ({ server, preview }: { server: Server; preview: Server }): object => ({
    server: missingFrom(server),
    preview: preview?.headers && missingFrom(preview),
  }),
};
