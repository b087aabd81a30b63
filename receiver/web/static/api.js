// Asking the server.

const PATIENCE_MS = { overview: 5000, live: 5000 };

export const query = (parameters) =>
  new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));

export async function get(name, parameters) {
  const signal = AbortSignal.timeout(PATIENCE_MS[name] ?? 40000);
  const response = await fetch(`page/${name}?${query(parameters)}`, { signal });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** The next step begins only when the last has ended, and none does in a hidden tab. */
export async function repeat(step, restMs) {
  for (;;) {
    try {
      if (!document.hidden) await step();
    } catch (error) {
      reportError(error);
    }
    await new Promise((resolve) => setTimeout(resolve, restMs));
  }
}
