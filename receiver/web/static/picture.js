// An ionogram's cells: joining live columns, looking one up, and turning them into pixels.

import { heat, NO_DATA } from "./colours.js";

export const FLOOR_DB = 7;

/** Halfway between the middles. */
function edgesOf(middles, loneWidth) {
  const last = middles.length - 1;
  const outer = (end, next, side) => (last ? 1.5 * end - 0.5 * next : end + (side * loneWidth) / 2);
  return [
    outer(middles[0], middles[1], -1),
    ...middles.slice(1).map((middle, i) => (middle + middles[i]) / 2),
    outer(middles[last], middles[last - 1], 1),
  ];
}

/** The number of the cell that holds the value, or -1. */
function cellAt(edges, value) {
  if (!(value >= edges[0] && value < edges.at(-1))) return -1;
  let [low, high] = [0, edges.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (value < edges[middle]) high = middle;
    else low = middle;
  }
  return low;
}

/** The first and last cell under each pixel. */
function cellsUnder(edges, [low, high], pixels) {
  const size = (high - low) / pixels;
  return Array.from({ length: pixels }, (_, i) => {
    const found = [0.01, 0.99].map((k) => cellAt(edges, low + (i + k) * size)).filter((n) => n >= 0);
    return found.length ? [found[0], found.at(-1)] : null;
  });
}

export class Picture {
  /** A reply that starts after the first column carries on from `earlier`. */
  constructor(reply, earlier) {
    const { first, sweep, reading, lowest_db, step_db } = reply;
    Object.assign(this, { sweep, reading, lowest_db, step_db });
    const kept = first ? earlier.mhz.slice(0, first) : [];
    this.mhz = [...kept, ...reply.frequency_hz.map((hz) => hz / 1e6)];
    this.ms = first ? earlier.ms : reply.delay_s.map((seconds) => seconds * 1e3);
    this.cells = new Uint8Array(this.mhz.length * this.ms.length);
    const [offset, fresh] = [first * this.ms.length, atob(reply.cells)];
    if (first) this.cells.set(earlier.cells.subarray(0, offset));
    for (let i = 0; i < fresh.length; i++) this.cells[offset + i] = fresh.charCodeAt(i);
    this.mhzEdges = edgesOf(this.mhz, 0.05);
    this.msEdges = edgesOf(this.ms, 0.01);
    this.mhzRange = [this.mhzEdges[0], this.mhzEdges.at(-1)];
    this.msRange = [this.msEdges[0], this.msEdges.at(-1)];
    // In steps, so that the colours stay put from one sweep to the next.
    const strongest = this.decibels(this.cells.reduce((a, b) => Math.max(a, b), 0));
    this.topDb = Math.max(10 * Math.floor(strongest / 10), 30);
  }

  decibels(level) {
    return this.lowest_db + level * this.step_db;
  }

  /** Null where nothing was measured. */
  snrDb(mhz, ms) {
    const [column, row] = [cellAt(this.mhzEdges, mhz), cellAt(this.msEdges, ms)];
    const level = column < 0 || row < 0 ? 0 : this.cells[column * this.ms.length + row];
    return level ? this.decibels(level) : null;
  }

  /** A canvas, clear where there are no cells. A pixel shows the strongest cell under it. */
  image(width, height, mhzRange = this.mhzRange, msRange = this.msRange, topDb = this.topDb) {
    const key = String([width, height, mhzRange, msRange, topDb]);
    if (this.cached?.key === key) return this.cached.canvas;
    const shades = Array.from({ length: 256 }, (_, level) => [
      ...(level ? heat((this.decibels(level) - FLOOR_DB) / (topDb - FLOOR_DB)) : NO_DATA), 255,
    ]);
    const palette = new Uint32Array(Uint8Array.from(shades.flat()).buffer);
    const data = new ImageData(width, height);
    const pixels = new Uint32Array(data.data.buffer);
    const rows = cellsUnder(this.msEdges, msRange, height).reverse();
    cellsUnder(this.mhzEdges, mhzRange, width).forEach((columns, x) => {
      for (let y = 0; columns && y < height; y++) {
        if (rows[y]) pixels[y * width + x] = palette[this.strongest(columns, rows[y])];
      }
    });
    const canvas = Object.assign(document.createElement("canvas"), { width, height });
    canvas.getContext("2d").putImageData(data, 0, 0);
    this.cached = { key, canvas };
    return canvas;
  }

  strongest(columns, rows) {
    let level = 0;
    for (let column = columns[0]; column <= columns[1]; column++) {
      for (let row = rows[0]; row <= rows[1]; row++) {
        level = Math.max(level, this.cells[column * this.ms.length + row]);
      }
    }
    return level;
  }
}
