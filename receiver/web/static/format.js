// Numbers and times for people. What is unknown is a dash.

export const KM_PER_MS = 299.792458;
const UNKNOWN = "–";
const known = (write) => (value, ...rest) => (value == null ? UNKNOWN : write(value, ...rest));
const iso = (seconds) => new Date(seconds * 1000).toISOString();

export const fixed = known((value, decimals, scale = 1) => (value * scale).toFixed(decimals));
export const mhz = (hz, decimals = 2) => fixed(hz, decimals, 1e-6);
export const count = known((value) => Math.round(value).toLocaleString("en"));
export const percent = known((share, decimals = 0) => `${(100 * share).toFixed(decimals)}%`);
export const date = known((seconds) => iso(seconds).slice(0, 10));
export const clock = known((seconds) => iso(seconds).slice(11, 19));
export const bytes = known((size) =>
  size < 1e9 ? `${(size / 1e6).toFixed(0)} MB` : `${(size / 1e9).toFixed(1)} GB`);

export const limit = known(({ frequency_hz, is_lower_bound }) =>
  (is_lower_bound ? ">" : "") + mhz(frequency_hz));

export const span = known((seconds) => {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]]
    .find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(Math.max(seconds, 0) / size)} ${unit}`;
});

export function uncertainty(seconds) {
  if (seconds == null) return "error unknown";
  if (seconds === 0) return "exact";
  const [size, unit] = [[1, "s"], [1e-3, "ms"], [1e-6, "µs"]]
    .find(([size]) => seconds >= size) ?? [1e-9, "ns"];
  return `±${Number((seconds / size).toPrecision(2))} ${unit}`;
}

export const words = (name) => (name ?? UNKNOWN).replaceAll("_", " ");
