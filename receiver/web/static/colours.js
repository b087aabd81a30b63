// Echoes run from violet to yellow, so the modes keep to blues and greens.

const style = getComputedStyle(document.documentElement);
export const theme = (name) => style.getPropertyValue(`--${name}`);

const MODES = new Map([
  ["1F", "#56c2ff"], ["2F", "#5fd38d"], ["3F", "#b3a4ff"], ["1E", "#4ee6d8"], ["2E", "#c3e36b"],
  ["foF2", "#56c2ff"], ["foE", "#4ee6d8"], ["MUF1000", "#4ee6d8"], ["MUF2000", "#56c2ff"],
  ["MUF3000", "#b3a4ff"], ["MOF", "#dbe2ea"], ["LOF", "#6b7887"], ["unknown", "#8d9bab"],
]);
export const modeColour = (name) => MODES.get(name) ?? "#9db8d9";

const RAMP = [[6, 8, 14], [58, 28, 112], [150, 44, 128], [232, 84, 84], [255, 170, 70], [255, 250, 205]];
export const NO_DATA = [38, 44, 52];

/** [red, green, blue] for a share from 0 to 1. */
export function heat(share) {
  const place = Math.min(Math.max(share, 0), 1) * (RAMP.length - 1);
  const i = Math.min(Math.floor(place), RAMP.length - 2);
  return RAMP[i].map((low, k) => Math.round(low + (RAMP[i + 1][k] - low) * (place - i)));
}
