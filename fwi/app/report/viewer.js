// The report's viewer. viewer.py packs the maps, each on its own grid. Lengths are in mm.

const exam = /*EXAM*/ null;
const [lowest, highest] = exam.box;
const is3d = lowest.length === 3;
const AXES = "xyz";
const PIXELS = 720;
const byId = (id) => document.getElementById(id);

// Where the planes meet, and the circle that is measured.
const focus = lowest.map((low, axis) => (low + highest[axis]) / 2);
let circle = null;

async function unpack(layer) {
  const bytes = Uint8Array.from(atob(layer.data), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const halves = new Uint8Array(await new Response(stream).arrayBuffer());
  const steps = new Uint16Array(halves.length / 2);
  for (let cell = 0, last = 0; cell < steps.length; cell++) {
    steps[cell] = last + halves[cell] + 256 * halves[steps.length + cell];
    last = steps[cell];
  }
  const strides = layer.shape.map((_, axis) => layer.shape.slice(axis + 1).reduce((a, b) => a * b, 1));
  return { ...layer, data: null, steps, strides, shown: [...layer.window] };
}

const layers = await Promise.all(exam.layers.map(unpack));
const chosen = () => layers[byId("map").value];
const overlaid = () => layers[byId("overlay").value];
const placeOf = (layer, axis, index) => layer.origin[axis] + index * layer.spacing[axis];
const indexOf = (layer, axis, place) => Math.round((place - layer.origin[axis]) / layer.spacing[axis]);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const valueIn = (layer, cell) => layer.low + layer.step * layer.steps[cell];

// What an axis adds to the number of a cell; NaN beyond the map.
function offsetOf(layer, axis, place) {
  const index = indexOf(layer, axis, place);
  return index >= 0 && index < layer.shape[axis] ? index * layer.strides[axis] : NaN;
}

function valueAt(layer, point) {
  return valueIn(layer, point.reduce((cell, place, axis) => cell + offsetOf(layer, axis, place), 0));
}

// With the digits that a thousandth of the map's window needs.
function written(layer, value) {
  const size = Math.abs(layer.window[1] - layer.window[0]) || Math.abs(value) || 1;
  const digits = Math.ceil(3 - Math.log10(size));
  return digits > 6 || size > 1e6 ? value.toExponential(3) : value.toFixed(Math.max(digits, 0));
}

class Panel {
  // `across` and `up` are the axes that it shows, and `through` the one that it steps along.
  constructor(across, up, through) {
    Object.assign(this, { across, up, through });
    this.figure = byId("panel").content.firstElementChild.cloneNode(true);
    this.canvas = this.figure.querySelector(".plane");
    this.slider = this.figure.querySelector("input");
    // Each end reaches half a cell further, so that the outer slices are whole.
    const ends = (axis) => [lowest[axis] - layers[0].spacing[axis] / 2, highest[axis] + layers[0].spacing[axis] / 2];
    [this.left, this.right] = ends(across);
    [this.bottom, this.top] = ends(up);
    this.scale = PIXELS / Math.max(this.right - this.left, this.top - this.bottom);
    this.canvas.width = Math.max(Math.round(this.scale * (this.right - this.left)), 1);
    this.canvas.height = Math.max(Math.round(this.scale * (this.top - this.bottom)), 1);
    this.canvas.style.maxWidth = `min(${(42 * this.canvas.width) / PIXELS}rem, ${(55 * this.canvas.width) / this.canvas.height}vh)`;
    this.figure.style.maxWidth = `max(${this.canvas.style.maxWidth}, 19rem)`;
    this.slider.hidden = !is3d;
    this.slider.ariaLabel = `Position along ${AXES[through]}`;
    this.slider.oninput = () => {
      focus[through] = placeOf(chosen(), through, this.slider.valueAsNumber);
      draw();
    };
    this.canvas.onpointerdown = (event) => this.press(event);
    this.canvas.onpointermove = (event) => this.move(event);
    byId("panels").append(this.figure);
  }

  pointOf(event) {
    const frame = this.canvas.getBoundingClientRect();
    const point = [...focus];
    point[this.across] = this.left + ((event.clientX - frame.left) / frame.width) * (this.right - this.left);
    point[this.up] = this.top - ((event.clientY - frame.top) / frame.height) * (this.top - this.bottom);
    return point;
  }

  press(event) {
    const point = this.pointOf(event);
    if (byId("tool").value === "circle") {
      circle = { panel: this, centre: point };
      this.canvas.setPointerCapture(event.pointerId);
    } else if (is3d) {
      for (const axis of [this.across, this.up]) focus[axis] = point[axis];
    }
    draw();
    read(point);
  }

  move(event) {
    const point = this.pointOf(event);
    if (event.buttons && circle?.panel === this && byId("tool").value === "circle") {
      const radius = Math.hypot(...[this.across, this.up].map((axis) => point[axis] - circle.centre[axis]));
      // A finger that only taps moves a little too.
      if (radius * this.scale > 6) byId("radius").value = radius.toFixed(1);
      draw();
    }
    read(point);
  }

  paint(pixels, layer, opacity) {
    const { width, height } = this.canvas;
    const plane = is3d ? offsetOf(layer, this.through, focus[this.through]) : 0;
    // Beyond its grid a map goes on as at its edge, which is water.
    const nearest = (axis, place) => clamp(indexOf(layer, axis, place), 0, layer.shape[axis] - 1) * layer.strides[axis];
    const offset = (axis, place) => (axis === 2 ? offsetOf(layer, axis, place) : nearest(axis, place));
    const columns = Array.from({ length: width }, (_, i) => offset(this.across, this.left + (i + 0.5) / this.scale));
    const [low, high] = layer.shown;
    for (let row = 0, at = 0; row < height; row++) {
      const first = plane + offset(this.up, this.top - (row + 0.5) / this.scale);
      for (let column = 0; column < width; column++, at += 4) {
        const cell = first + columns[column];
        if (Number.isNaN(cell)) continue;
        const shade = 3 * clamp(Math.floor((256 * (valueIn(layer, cell) - low)) / (high - low)) || 0, 0, 255);
        for (let k = 0; k < 3; k++) pixels[at + k] += opacity * (layer.colours[shade + k] - pixels[at + k]);
        pixels[at + 3] = 255;
      }
    }
  }

  draw() {
    const context = this.canvas.getContext("2d");
    const image = context.createImageData(this.canvas.width, this.canvas.height);
    this.paint(image.data, chosen(), 1);
    if (overlaid()) this.paint(image.data, overlaid(), byId("opacity").valueAsNumber);
    context.putImageData(image, 0, 0);
    this.mark(context);
    this.figure.querySelectorAll(".bar").forEach((bar, index) => drawBar(bar, [chosen(), overlaid()][index]));
    const span = (axis, low, high) => `${AXES[axis]} from ${low.toFixed(0)} to ${high.toFixed(0)} mm`;
    let caption = `Across: ${span(this.across, this.left, this.right)}. Up: ${span(this.up, this.bottom, this.top)}.`;
    if (is3d) {
      this.slider.max = chosen().shape[this.through] - 1;
      this.slider.value = indexOf(chosen(), this.through, focus[this.through]);
      caption = `${AXES[this.through]} = ${focus[this.through].toFixed(1)} mm. ${caption}`;
    }
    this.figure.querySelector("figcaption").textContent = caption;
  }

  mark(context) {
    const x = (point) => this.scale * (point[this.across] - this.left);
    const y = (point) => this.scale * (this.top - point[this.up]);
    const { width, height } = this.canvas;
    context.strokeStyle = "#ff4040";
    context.lineWidth = 3;
    context.beginPath();
    if (is3d) {
      // Ticks at the edges show where the other planes are, and hide nothing between them.
      for (const edge of [0, height - 12]) context.rect(x(focus), edge, 0, 12);
      for (const edge of [0, width - 12]) context.rect(edge, y(focus), 12, 0);
    }
    context.stroke();
    if (circle?.panel !== this) return;
    context.beginPath();
    context.arc(x(circle.centre), y(circle.centre), this.scale * radius(), 0, 2 * Math.PI);
    context.stroke();
  }

  // The values of a map's own cells inside the circle.
  enclosed(layer) {
    const plane = is3d ? offsetOf(layer, this.through, focus[this.through]) : 0;
    const away = (axis, index) => placeOf(layer, axis, index) - circle.centre[axis];
    const values = [];
    for (let i = 0; i < layer.shape[this.across]; i++) {
      for (let j = 0; j < layer.shape[this.up]; j++) {
        if (Math.hypot(away(this.across, i), away(this.up, j)) > radius()) continue;
        values.push(valueIn(layer, plane + i * layer.strides[this.across] + j * layer.strides[this.up]));
      }
    }
    return values.filter(Number.isFinite);
  }
}

function radius() {
  return Math.max(byId("radius").valueAsNumber || 0, 0);
}

function drawBar(bar, layer) {
  bar.hidden = !layer;
  if (!layer) return;
  const context = bar.querySelector("canvas").getContext("2d");
  const image = context.createImageData(256, 1);
  for (let shade = 0; shade < 256; shade++) image.data.set([...layer.colours.slice(3 * shade, 3 * shade + 3), 255], 4 * shade);
  context.putImageData(image, 0, 0);
  const texts = [written(layer, layer.shown[0]), `${layer.name} (${layer.unit})`, written(layer, layer.shown[1])];
  bar.querySelectorAll("span").forEach((span, index) => (span.textContent = texts[index]));
}

function read(point) {
  const place = point.map((value, axis) => `${AXES[axis]} = ${value.toFixed(1)}`).join(", ");
  const values = layers
    .map((layer) => [layer, valueAt(layer, point)])
    .filter(([, value]) => Number.isFinite(value))
    .map(([layer, value]) => `${layer.name} ${written(layer, value)} ${layer.unit}`);
  byId("values").textContent = `At ${place} mm: ${values.join("; ") || "no image"}.`;
}

function measure() {
  byId("mean").hidden = !circle;
  if (!circle) return;
  const parts = [chosen(), overlaid()].filter(Boolean).map((layer) => {
    const values = circle.panel.enclosed(layer);
    if (!values.length) return `no cell of ${layer.name}`;
    const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
    const deviation = Math.sqrt(values.reduce((sum, value) => sum + (value - mean) ** 2, 0) / values.length);
    const figures = `${written(layer, mean)} \u00b1 ${written(layer, deviation)}`;
    return `${layer.name} ${figures} ${layer.unit} in ${values.length} cells`;
  });
  byId("mean").textContent = `Mean and standard deviation within ${radius()} mm: ${parts.join("; ")}.`;
}

function draw() {
  if (is3d) {
    // The planes lie on the cells of the chosen map, so that a caption names a true slice.
    const layer = chosen();
    focus.forEach((place, axis) => {
      focus[axis] = placeOf(layer, axis, clamp(indexOf(layer, axis, place), 0, layer.shape[axis] - 1));
    });
  }
  for (const panel of panels) panel.draw();
  const notes = [chosen(), overlaid()].map((layer) => layer?.note).filter(Boolean);
  byId("note").textContent = [...new Set(notes)].join(" ");
  byId("note").hidden = !notes.length;
  measure();
}

function showWindow() {
  ["low", "high"].forEach((id, end) => (byId(id).value = written(chosen(), chosen().shown[end])));
  draw();
}

const panels = (is3d ? [[0, 1, 2], [0, 2, 1], [1, 2, 0]] : [[0, 1, 2]]).map((axes) => new Panel(...axes));
for (const id of ["map", "overlay"]) byId(id).append(...layers.map((layer, index) => new Option(layer.name, index)));
["low", "high"].forEach((id, end) => {
  byId(id).oninput = () => {
    if (Number.isFinite(byId(id).valueAsNumber)) chosen().shown[end] = byId(id).valueAsNumber;
    draw();
  };
});
byId("map").onchange = showWindow;
byId("reset").onclick = () => {
  chosen().shown = [...chosen().window];
  showWindow();
};
byId("overlay").onchange = byId("opacity").oninput = byId("radius").oninput = draw;
byId("tool").onchange = () => {
  const isMeasuring = byId("tool").value === "circle";
  byId("radius").parentElement.hidden = !isMeasuring;
  byId("panels").classList.toggle("measuring", isMeasuring);
  circle = null;
  draw();
};
showWindow();
// Without scripts, the picture stands in for the viewer.
byId("viewer").hidden = false;
byId("still").open = false;
