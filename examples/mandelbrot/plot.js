// A live plot of a context's thread count.

const WINDOW_MS = 20_000;
const MARGIN = { left: 28, right: 8, top: 10, bottom: 22 };

/** Gives a function that records the context's `size` and `capacity` as of now, and redraws. */
export function threadPlot(canvas, highest) {
  const pen = canvas.getContext("2d");
  const samples = [];
  const right = canvas.width - MARGIN.right;
  const bottom = canvas.height - MARGIN.bottom;
  const xOf = (age) => right - (age / WINDOW_MS) * (right - MARGIN.left);
  const yOf = (count) => bottom - (count / highest) * (bottom - MARGIN.top);

  function drawAxes() {
    pen.font = "12px system-ui, sans-serif";
    pen.textAlign = "right";
    for (let count = 0; count <= highest; count += highest / 4) {
      pen.fillStyle = "#262c3a";
      pen.fillRect(MARGIN.left, yOf(count), right - MARGIN.left, 1);
      pen.fillStyle = "#9aa4b8";
      pen.fillText(count, MARGIN.left - 8, yOf(count) + 4);
    }
    for (let age = 0; age < WINDOW_MS; age += 5000) {
      pen.fillText(age === 0 ? "now" : `${age / 1000} s ago`, xOf(age), canvas.height - 4);
    }
  }

  function trace(key, now, color, dashes) {
    pen.beginPath();
    for (const [index, sample] of samples.entries()) {
      pen.lineTo(xOf(now - sample.time), yOf((samples[index - 1] ?? sample)[key]));
      pen.lineTo(xOf(now - sample.time), yOf(sample[key]));
    }
    pen.strokeStyle = color;
    pen.lineWidth = 2;
    pen.setLineDash(dashes);
    pen.stroke();
  }

  return ({ size, capacity }) => {
    const now = performance.now();
    samples.push({ time: now, size, capacity });
    while (samples[0].time < now - WINDOW_MS) samples.shift();
    pen.clearRect(0, 0, canvas.width, canvas.height);
    drawAxes();
    trace("capacity", now, "#9aa4b8", [4, 4]);
    trace("size", now, "#6fd3ff", []);
  };
}
