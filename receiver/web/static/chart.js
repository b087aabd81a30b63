// A canvas with axes. Drawing is in CSS pixels.

import { theme } from "./colours.js";

export function ticks(low, high, most, steps) {
  const least = (high - low) / Math.max(most, 1);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = (steps ?? [1, 2, 5, 10].map((k) => k * power)).find((size) => size >= least);
  const first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, 100) || 0;
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

export class Chart {
  /** `draw` is called when the size changes and when the pointer moves. */
  constructor(canvas, draw) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    this.pointer = null;
    const point = (event) => {
      this.pointer = event && { x: event.offsetX, y: event.offsetY };
      draw();
    };
    canvas.addEventListener("pointermove", point);
    canvas.addEventListener("pointerdown", point);
    // A finger's read-out stays when it lifts.
    canvas.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && point(null));
    new ResizeObserver(draw).observe(canvas);
  }

  /** Clears the canvas. Margins are top, right, bottom and left. */
  begin([top, right, bottom, left], xRange = [0, 1], yRange = [0, 1]) {
    const { canvas, pen } = this;
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `11px ${theme("figures")}`;
    pen.textBaseline = "middle";
    Object.assign(this, { top, left, xRange, yRange });
    this.width = Math.max(canvas.clientWidth - left - right, 1);
    this.height = Math.max(canvas.clientHeight - top - bottom, 1);
    this.right = left + this.width;
    this.bottom = top + this.height;
    this.box(left, top, this.width, this.height, "#06080e");
  }

  x(value) {
    const [low, high] = this.xRange;
    return this.left + ((value - low) / (high - low)) * this.width;
  }

  y(value) {
    const [low, high] = this.yRange;
    return this.bottom - ((value - low) / (high - low)) * this.height;
  }

  /** The values under the pointer, or null if it is outside the axes. */
  cursor() {
    if (!this.pointer) return null;
    const shares = [
      (this.pointer.x - this.left) / this.width, (this.bottom - this.pointer.y) / this.height,
    ];
    if (shares.some((share) => share < 0 || share > 1)) return null;
    return [this.xRange, this.yRange].map(([low, high], i) => low + shares[i] * (high - low));
  }

  axes(xUnit, yUnit, xTicks = ticks(...this.xRange, this.width / 55), xLabel = String) {
    for (const value of xTicks) {
      const x = this.x(value);
      this.upright(x, "#ffffff14");
      if (x < this.right - 38) this.text(xLabel(value), x, this.bottom + 11, "center");
    }
    for (const value of ticks(...this.yRange, Math.max(this.height / 26, 5))) {
      const y = this.y(value);
      this.level(y, "#ffffff14");
      if (y > this.top + 16) this.text(String(value), this.left - 5, y, "right");
    }
    this.text(xUnit, this.right, this.bottom + 11, "right", theme("text"));
    this.text(yUnit, this.left - 5, this.top + 5, "right", theme("text"));
    this.pen.strokeStyle = theme("line");
    this.pen.strokeRect(this.left - 0.5, this.top - 0.5, this.width + 1, this.height + 1);
  }

  /** Whatever `draw` puts outside the axes is cut off. */
  inside(draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(this.left, this.top, this.width, this.height);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  box(x, y, width, height, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(x, y, width, height);
  }

  upright(x, colour) {
    this.box(Math.round(x), this.top, 1, this.height, colour);
  }

  level(y, colour) {
    this.box(this.left, Math.round(y), this.width, 1, colour);
  }

  /** Through [x, y] values. A null lifts the pen. */
  trace(points) {
    this.pen.beginPath();
    points.forEach((point, i) => {
      if (point) this.pen[points[i - 1] ? "lineTo" : "moveTo"](this.x(point[0]), this.y(point[1]));
    });
  }

  line(points, colour, width = 1, dash = []) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    this.pen.setLineDash(dash);
    this.trace(points);
    this.pen.stroke();
    this.pen.setLineDash([]);
    this.pen.lineWidth = 1;
  }

  text(text, x, y, align, colour = theme("dim")) {
    Object.assign(this.pen, { textAlign: align, fillStyle: colour });
    this.pen.fillText(text, x, y);
  }

  /** Text on a dark ground, to the right of x if there is room. */
  label(text, x, y, colour) {
    const width = this.pen.measureText(text).width + 8;
    const left = Math.max(x + 5 + width < this.right ? x + 5 : x - 5 - width, this.left);
    this.box(left, y - 8, width, 16, "#06080e90");
    this.text(text, left + 4, y, "left", colour);
  }

  message(text) {
    this.text(text, this.left + this.width / 2, this.top + this.height / 2, "center");
  }
}
