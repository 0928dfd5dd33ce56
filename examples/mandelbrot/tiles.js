// The task module: it runs on the context's threads.

const ESCAPE_RADIUS_SQUARED = 256;
/** Each pixel is the mean of this many points squared. */
const SAMPLES = 3;

/** Each thread loads this module once, so each has a number of its own. */
let thread;

/** From 0 (black) to 255, for the point x + iy. */
function brightness(x, y, iterations) {
  let re = 0;
  let im = 0;
  for (let step = 0; step < iterations; step++) {
    const next = re * re - im * im + x;
    im = 2 * re * im + y;
    re = next;
    const size = re * re + im * im;
    if (size > ESCAPE_RADIUS_SQUARED) {
      const smooth = step + 1 - Math.log2(Math.log2(size) / 2);
      return 255 * (1 - Math.exp(-smooth / 190));
    }
  }
  return 0;
}

function shadeOf({ left, top, step, iterations }, x, y) {
  let sum = 0;
  for (let sample = 0; sample < SAMPLES ** 2; sample++) {
    const across = x + (sample % SAMPLES) / SAMPLES;
    const down = y + Math.floor(sample / SAMPLES) / SAMPLES;
    sum += brightness(left + across * step, top + down * step, iterations);
  }
  return sum / SAMPLES ** 2;
}

/** Computes one tile, and sends it to the page. */
export async function renderTile(nursery, finished, threads, view, tile) {
  thread ??= threads.add(1);
  const shades = new Uint8ClampedArray(tile.size ** 2);
  for (let row = 0; row < tile.size; row++) {
    if (nursery.canceled) return;
    for (let column = 0; column < tile.size; column++) {
      shades[row * tile.size + column] = shadeOf(view, tile.x + column, tile.y + row);
    }
  }
  await finished.send({ ...tile, shades, thread }, { signal: nursery.signal });
}
