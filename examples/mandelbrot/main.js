import { Atomic, Channel, nursery, Parallel, tasks, ticker } from "./millrace.js";
import { threadPlot } from "./plot.js";

const TILE = 40;
const GOLDEN_ANGLE = 137.5;

const [image, plot, max, maxShown, render, cancel, status, count] =
  "image plot max max-shown render cancel status count".split(" ").map((id) => document.getElementById(id));
const pen = image.getContext("2d");

const jobs = tasks(new URL("./tiles.js", import.meta.url));
const painters = new Parallel("painters", { max: max.valueAsNumber, idleTimeout: 1500 });
const threads = new Atomic(0);

const step = 0.0075 / image.width;
const view = {
  left: -0.7453 - (step * image.width) / 2,
  top: 0.1127 - (step * image.height) / 2,
  step,
  iterations: 3000,
};

/** From the middle outwards. */
function allTiles() {
  const tiles = [];
  for (let y = 0; y < image.height; y += TILE)
    for (let x = 0; x < image.width; x += TILE) tiles.push({ x, y, size: TILE });
  const distance = ({ x, y }) => Math.hypot(x - (image.width - TILE) / 2, y - (image.height - TILE) / 2);
  return tiles.sort((a, b) => distance(a) - distance(b));
}

function paint({ x, y, size, shades, thread }) {
  const pixels = new ImageData(size, size);
  for (const [index, shade] of shades.entries()) pixels.data.set([shade, shade, shade, 255], index * 4);
  pen.putImageData(pixels, x, y);
  pen.globalCompositeOperation = "color";
  pen.fillStyle = `hsl(${200 + thread * GOLDEN_ANGLE} 24% 50%)`;
  pen.fillRect(x, y, size, size);
}

async function renderImage() {
  const tiles = allTiles();
  const started = performance.now();
  let painted = 0;
  status.textContent = "";
  render.disabled = true;
  cancel.disabled = false;
  pen.clearRect(0, 0, image.width, image.height);

  await nursery({ context: painters }, async (n) => {
    cancel.onclick = () => n.cancel();
    const finished = new Channel(16);
    for (const tile of tiles) n.spawn(jobs.renderTile, n, finished, threads, view, tile);
    // A browser has no async context, so each wait is told of the nursery by its signal.
    while (painted < tiles.length) {
      paint(await finished.receive({ signal: n.signal }));
      status.textContent = `${++painted} of ${tiles.length} tiles`;
    }
  }).then(
    () => {
      const seconds = ((performance.now() - started) / 1000).toFixed(1);
      status.textContent =
        painted < tiles.length
          ? `Cancelled at ${painted} of ${tiles.length} tiles`
          : `Finished ${painted} tiles in ${seconds} s`;
    },
    (error) => {
      status.textContent = String(error);
    },
  );
  render.disabled = false;
  cancel.disabled = true;
}

function resize() {
  painters.resize(max.valueAsNumber);
  maxShown.textContent = max.value;
}

max.oninput = resize;
render.onclick = renderImage;
resize();
renderImage();

const record = threadPlot(plot, Number(max.max));
for await (const _ of ticker(50)) {
  record(painters);
  count.textContent = painters.size;
}
