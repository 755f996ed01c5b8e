// The report's view. Points are drawn straight into pixels, so it needs no WebGL.
"use strict";

const element = (id) => document.getElementById(id);
const scene = JSON.parse(element("scene").textContent);
const bytes = (text) => Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
const floats = (text) => new Float32Array(bytes(text).buffer);
const channels = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
const mix = (from, to, share) => from.map((value, i) => value + (to[i] - value) * share);

const WHITE = [255, 255, 255];
const GREY = [205, 210, 216];
const RAMP = ["#2c4b9b", "#22a884", "#fde725", "#d7301f"].map(channels);

// A scene of several groups, such as copies or scans, has no before, inliers or distances.
const groups = scene.groups && new Uint16Array(bytes(scene.groups).buffer);
const source = { before: floats(scene.before ?? scene.after), after: floats(scene.after) };
const target = { before: floats(scene.target), after: floats(scene.target) };
Object.assign(source, { box: element("show-source"), inliers: groups || bytes(scene.sourceInliers) });
Object.assign(target, { box: element("show-target"), inliers: bytes(scene.targetInliers) });
const ramped = { distance: bytes(scene.distances ?? "") };
if (scene.doubts) {
  ramped.confidence = bytes(scene.doubts);
  element("colouring").add(new Option("confidence", "confidence"));
}
const changes = scene.changes && bytes(scene.changes);
if (changes) {
  element("colouring").add(new Option("change", "change", true, true));
  target.box.checked = false; // It would hide whatever has sunk.
}
const mostPoints = Math.max(source.inliers.length, target.inliers.length);
const sparse = mostPoints < 2000;
const canvas = element("view");
let camera;
let drawPending = false;

function resetCamera() {
  camera = { axes: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], zoom: 1, x: 0, y: 0, pivot: [0, 0, 0] };
}

function closeUp() {
  const [x, y, z, reach] = scene.window;
  element("stage").value = 100;
  Object.assign(camera, { zoom: 1 / (2 * reach), x: 0, y: 0, pivot: [x, y, z] });
}

function recolour() {
  if (groups) {
    const palette = scene.palette.map(channels);
    source.colours = Array.from(groups, (group) => palette[group]);
    target.colours = Array(target.inliers.length).fill(channels(scene.colours[1]));
    return;
  }
  const mode = element("colouring").value;
  [source, target].forEach((set, side) => {
    const own = channels(scene.colours[side]);
    const pale = mix(own, WHITE, 0.67);
    set.colours = Array.from(set.inliers, (inlier, i) => {
      if (mode === "change") return set === target ? GREY : changes.subarray(3 * i, 3 * i + 3);
      if (!(mode in ramped)) return inlier || mode === "sets" ? own : pale;
      if (set === target) return GREY;
      const along = (ramped[mode][i] / 256) * (RAMP.length - 1);
      return mix(RAMP[Math.floor(along)], RAMP[Math.floor(along) + 1], along % 1);
    });
  });
  const sets = "The source is orange and the target blue.";
  element("key").textContent = {
    sets,
    inliers: `${sets} Pale points have no partner.`,
    distance: `From each source point to the grey target: blue is 0, red ${scene.furthest} or more.`,
    change:
      "Grey is no significant change, and green is not covered by the target. " +
      (scene.signed ? "Blue lies behind or below it, and yellow to red in front or above: " : "Yellow to red has moved: ") +
      `the darkest by ${scene.largestChange} or more.`,
    confidence: "How sure each part of the warp is: blue is sure, yellow and red are not.",
  }[mode];
}

function draw() {
  drawPending = false;
  const density = sparse ? 2 : Math.min(devicePixelRatio, 2);
  const width = (canvas.width = Math.round(canvas.clientWidth * density));
  const height = (canvas.height = Math.round(canvas.clientHeight * density));
  if (!width || !height) return;
  const image = new ImageData(width, height);
  image.data.fill(255);
  const depths = new Float32Array(width * height).fill(-Infinity);
  const stage = element("stage").value / 100;
  const centre = mix(scene.beforeCentre, camera.pivot, stage);
  const size = scene.beforeSize + (1 - scene.beforeSize) * stage;
  const scale = (0.9 * Math.min(width, height) * camera.zoom) / size;
  const spacing = (0.6 * scale) / Math.sqrt(mostPoints);
  const [right, up, out] = camera.axes;

  for (const set of [target, source].filter((set) => set.box.checked)) {
    // In sparse sets the source is smaller and in front, so that a pair in one place shows both.
    const radius = density * (sparse ? (set === source ? 2.3 : 4.2) : Math.min(1 + spacing / (4 * density), 4));
    const lift = set === source && (sparse || scene.flat) ? 0.02 : 0;
    const disc = discOffsets(radius, width);
    const at = (i, axis) =>
      set.before[3 * i + axis] * (1 - stage) + set.after[3 * i + axis] * stage - centre[axis];
    for (let i = 0; i < set.inliers.length; i++) {
      const x = at(i, 0), y = at(i, 1), z = at(i, 2);
      const column = width / 2 + camera.x * density + scale * (right[0] * x + right[1] * y + right[2] * z);
      const row = height / 2 + camera.y * density - scale * (up[0] * x + up[1] * y + up[2] * z);
      if (!(Math.min(column, row, width - 1 - column, height - 1 - row) > radius)) continue;
      const depth = out[0] * x + out[1] * y + out[2] * z + lift;
      const middle = Math.round(row) * width + Math.round(column);
      const colour = set.colours[i];
      for (const offset of disc) {
        const pixel = middle + offset;
        if (depth < depths[pixel]) continue;
        depths[pixel] = depth;
        for (let c = 0; c < 3; c++) image.data[4 * pixel + c] = colour[c];
      }
    }
  }
  if (!scene.flat && !sparse) shadeEdges(image, depths, scale / density);
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function discOffsets(radius, width) {
  const offsets = [];
  const reach = Math.floor(radius);
  for (let row = -reach; row <= reach; row++) {
    for (let column = -reach; column <= reach; column++) {
      if (Math.hypot(row, column) <= radius) offsets.push(row * width + column);
    }
  }
  return offsets;
}

// Darken what lies behind its neighbours, which shows a surface's shape without normals.
function shadeEdges(image, depths, scale) {
  const steps = [-2, 2, -2 * image.width, 2 * image.width];
  for (let pixel = steps[3]; pixel < depths.length - steps[3]; pixel++) {
    if (depths[pixel] === -Infinity) continue;
    let behind = 0;
    for (const step of steps) behind += Math.max(0, depths[pixel + step] - depths[pixel]);
    const light = 0.55 + 0.45 * Math.exp(-0.06 * behind * scale);
    for (let c = 0; c < 3; c++) image.data[4 * pixel + c] *= light;
  }
}

function redraw() {
  if (!drawPending) requestAnimationFrame(draw);
  drawPending = true;
}

function drag(dx, dy, pans) {
  if (pans || scene.flat) {
    camera.x += dx;
    camera.y += dy;
  } else {
    for (const [axis, angle] of [[0, dx / 150], [1, -dy / 150]]) {
      const side = camera.axes[axis], out = camera.axes[2];
      const cos = Math.cos(angle), sin = Math.sin(angle);
      camera.axes[axis] = side.map((value, i) => cos * value + sin * out[i]);
      camera.axes[2] = out.map((value, i) => cos * value - sin * side[i]);
    }
  }
  redraw();
}

// What is under (x, y), measured from the middle, stays there.
function zoom(factor, x = 0, y = 0) {
  const change = Math.min(Math.max(camera.zoom * factor, 0.05), 2000) / camera.zoom;
  camera.zoom *= change;
  camera.x = x + (camera.x - x) * change;
  camera.y = y + (camera.y - y) * change;
  redraw();
}

const pointers = new Map();
canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, event);
};
canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
canvas.onpointermove = (event) => {
  const last = pointers.get(event.pointerId);
  if (!last) return;
  const other = [...pointers.values()].find((pointer) => pointer !== last);
  const gap = (pointer) => Math.hypot(pointer.x - other.x, pointer.y - other.y) || 1;
  if (other) zoom(gap(event) / gap(last));
  const pans = other || event.shiftKey || event.buttons > 1;
  drag((event.x - last.x) / pointers.size, (event.y - last.y) / pointers.size, pans);
  pointers.set(event.pointerId, event);
};
canvas.oncontextmenu = (event) => event.preventDefault();
canvas.onwheel = (event) => {
  event.preventDefault();
  const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
  const x = event.offsetX - canvas.clientWidth / 2, y = event.offsetY - canvas.clientHeight / 2;
  zoom(Math.exp(-pixels / 500), x, y);
};
canvas.onkeydown = (event) => {
  const arrows = { ArrowLeft: [-20, 0], ArrowRight: [20, 0], ArrowUp: [0, -20], ArrowDown: [0, 20] };
  if (!(event.key in arrows)) return;
  event.preventDefault();
  drag(...arrows[event.key], event.shiftKey);
};
element("zoom-in").onclick = () => zoom(1.4);
element("zoom-out").onclick = () => zoom(1 / 1.4);
element("reset").onclick = () => { resetCamera(); redraw(); };
element("close-up").onclick = () => { closeUp(); redraw(); };
element("close-up").hidden = !scene.window;
element("stages").hidden = element("colourings").hidden = Boolean(groups);
element("colouring").onchange = () => { recolour(); redraw(); };
element("stage").oninput = source.box.onchange = target.box.onchange = window.onresize = redraw;
element("hint").textContent =
  (scene.flat ? "Drag to move" : "Drag to turn, shift-drag to move") + ", scroll to zoom." +
  (scene.shifted ? " Before, the sets are brought together to fit the view." : "");

resetCamera();
recolour();
draw();
