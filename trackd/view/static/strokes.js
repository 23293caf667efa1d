// Lines and labels on the canvas.

export const DIM = "#8b9bb4";
const LINE = 14; // pixels from one label to the next
const WIDEST = 180;

export function stroke(pen, colour, width, trace) {
  pen.beginPath();
  trace();
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.stroke();
}

export function polyline(pen, camera, points) {
  for (let i = 0; i < points.length; i += 2) {
    pen[i ? "lineTo" : "moveTo"](camera.left(points[i]), camera.top(points[i + 1]));
  }
}

// Labels that never cover each other. One that finds no room within `tries` lines is left out.
export class Labels {
  placed = [];

  constructor(pen) {
    this.pen = pen;
  }

  add(text, colour, left, base, tries = 1, centred = false) {
    const width = Math.min(this.pen.measureText(text).width, WIDEST);
    const x = centred ? left - width / 2 : left;
    for (let y = base; y < base + tries * LINE; y += LINE) {
      if (!this.placed.some((other) => Math.abs(other.y - y) < LINE - 1 && x < other.x + other.width + 4 && other.x < x + width + 4)) {
        this.placed.push({ text: `${text}`, colour, x, y, width });
        return;
      }
    }
  }

  draw() {
    for (const { text, colour, x, y } of this.placed) {
      this.pen.fillStyle = colour;
      this.pen.fillText(text, x, y, WIDEST);
    }
  }
}
