// The report's explorer. It shows slices that report.py has sampled from the certificate's own queries.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const [UNCOVERED, TARGET, AVOID, FOR_EVER, TIMED] = [0, 1, 2, 3, 4];
const PLAIN_COLOURS = [[241, 239, 234], [116, 196, 118], [228, 87, 46], [127, 184, 220]];
const longest = data.levels.at(-1) ?? 0;
const number = (x) => String(Number(x.toPrecision(3)));
const canvas = element("slice"), pen = canvas.getContext("2d");
const area = { left: 150, top: 20, width: 1140, height: 880 };
let codes, playing = null;

const currentView = () => data.views[element("view").value];
const currentFrame = () => Number(element("frame").value);
const currentSlice = () => currentView().slices[currentFrame()];
const between = (slice, side, share) => slice.low[side] + share * (slice.high[side] - slice.low[side]);
const shareOf = (slice, side, x) => (x - slice.low[side]) / (slice.high[side] - slice.low[side]);
const rowsOf = (slice) => (slice.axes.length === 2 ? data.pixels : 1);

// At shares of a slice's width and height.
function codeAt(index, right, upward) {
  const rows = rowsOf(data.slices[index]), pixel = (share, count) => Math.min(Math.floor(share * count), count - 1);
  return codes[(index * rows + pixel(upward, rows)) * data.pixels + pixel(right, data.pixels)];
}

function wording(code) {
  if (code >= TIMED) return `${data.meaning} about ${number(data.levels[code - TIMED])} s`;
  return ["no promise", data.arrived, "in the avoid set", `${data.meaning} ever`][code];
}

function colour(code, time) {
  if (code < TIMED) return PLAIN_COLOURS[code];
  const seconds = data.levels[code - TIMED], pale = data.levels.length > 1 ? seconds / longest : 0.5;
  if (data.arrival && seconds > time * (1 + 1e-9)) return PLAIN_COLOURS[UNCOVERED];
  const share = data.arrival ? pale : 1 - pale;
  return [63 + 151 * share, 143 + 87 * share, 197 + 47 * share];
}

function drawSets(index) {
  const columns = data.pixels, rows = rowsOf(data.slices[index]), image = new ImageData(columns, rows);
  const time = Number(element("time").value);
  const palette = Array.from({ length: TIMED + data.levels.length }, (_, code) => [...colour(code, time), 255]);
  for (let pixel = 0; pixel < columns * rows; pixel++) {
    const row = rows - 1 - Math.floor(pixel / columns);
    image.data.set(palette[codes[(index * rows + row) * columns + (pixel % columns)]], 4 * pixel);
  }
  const small = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  small.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(small, area.left, area.top, area.width, area.height);
}

function drawAxes(slice) {
  const bottom = area.top + area.height, ticks = [0, 0.25, 0.5, 0.75, 1];
  Object.assign(pen, { font: "26px system-ui, sans-serif", fillStyle: "#14213d", strokeStyle: "#777", lineWidth: 2 });
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
  pen.strokeRect(area.left, area.top, area.width, area.height);
  for (const tick of ticks) pen.fillText(number(between(slice, 0, tick)), area.left + tick * area.width, bottom + 26);
  pen.fillText(data.states[slice.axes[0]], area.left + area.width / 2, bottom + 70);
  if (slice.axes.length < 2) return;
  pen.setTransform(0, -1, 1, 0, 18, area.top + area.height / 2);
  pen.fillText(data.states[slice.axes[1]], 0, 0);
  pen.resetTransform();
  pen.textAlign = "right";
  for (const tick of ticks) pen.fillText(number(between(slice, 1, tick)), area.left - 10, bottom - tick * area.height);
}

function drawPath(slice, states, axes, style) {
  const place = (point) => [
    area.left + area.width * shareOf(slice, 0, point[axes[0]]),
    area.top + area.height * (axes.length < 2 ? 0.5 : 1 - shareOf(slice, 1, point[axes[1]])),
  ];
  Object.assign(pen, { strokeStyle: style, fillStyle: style, lineWidth: 4 });
  pen.beginPath();
  states.forEach((point, frame) => {
    const wrapped = frame && axes.some((axis) => Math.abs(point[axis] - states[frame - 1][axis]) > data.periods[axis] / 2);
    pen[wrapped ? "moveTo" : "lineTo"](...place(point));
  });
  pen.stroke();
  pen.beginPath();
  pen.arc(...place(states[currentFrame()]), 11, 0, 2 * Math.PI);
  pen.fill();
}

function draw() {
  const { run, slices } = currentView(), frame = currentFrame(), slice = data.slices[currentSlice()];
  const ratio = (slice.high[1] - slice.low[1]) / (slice.high[0] - slice.low[0]);
  area.height = Math.round(area.width * (slice.axes.length < 2 ? 0.15 : ratio >= 0.3 && ratio <= 1.2 ? ratio : 0.75));
  canvas.height = area.top + area.height + 100;
  drawSets(currentSlice());
  drawAxes(slice);
  const theirs = slice.axes.map((axis) => data.partners[axis]), shared = Boolean(run) && !theirs.includes(undefined);
  element("their-key").hidden = !shared;
  if (shared) drawPath(slice, run.states, theirs, "#a3160b");
  if (run) drawPath(slice, run.states, slice.axes, "#14213d");
  element("time").nextElementSibling.value = number(Number(element("time").value));
  element("frame").nextElementSibling.value = run ? `${number(run.times[frame])} s` : `${frame + 1} of ${slices.length}`;
  element("held").textContent = slice.held && `The slice at ${slice.held}`;
  const commands = run ? data.controls.map((name, index) => `${name} = ${number(run.commands[frame][index])}`) : [];
  const deadline = run && data.arrival ? `${number(run.toGo[frame])} s to the deadline; ` : "";
  element("readout").textContent = deadline + commands.join(", ");
}

function pause() {
  clearInterval(playing);
  playing = null;
  element("play").textContent = "Play";
}

function play() {
  const last = currentView().slices.length - 1;
  element("frame").value = currentFrame() % (last || 1);
  element("play").textContent = "Pause";
  playing = setInterval(() => {
    element("frame").value = currentFrame() + 1;
    draw();
    if (currentFrame() === last) pause();
  }, currentView().run ? 33 : 250);
}

function chooseView() {
  const last = currentView().slices.length - 1;
  Object.assign(element("frame"), { max: last, value: 0 });
  element("frame").parentNode.hidden = element("play").hidden = !last;
}

function point(event) {
  const scale = canvas.width / canvas.clientWidth, slice = data.slices[currentSlice()];
  const shares = [(event.offsetX * scale - area.left) / area.width, 1 - (event.offsetY * scale - area.top) / area.height];
  const where = slice.axes.map((axis, side) => `${data.states[axis]} = ${number(between(slice, side, shares[side]))}`);
  const within = shares.every((share) => share >= 0 && share <= 1);
  element("pointer").textContent = within ? `${where.join(", ")}: ${wording(codeAt(currentSlice(), ...shares))}` : "";
}

async function start() {
  const packed = new Blob([Uint8Array.from(atob(data.codes), (letter) => letter.charCodeAt(0))]);
  codes = new Uint8Array(await new Response(packed.stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer());
  element("view").append(...data.views.map((view, index) => new Option(view.label, index)));
  Object.assign(element("time"), { max: longest, value: longest });
  element("time").parentNode.hidden = !data.arrival;
  element("target-key").textContent = data.arrived;
  const span = data.levels.length > 1 ? [data.levels[0], longest] : [longest];
  element("timed-key").textContent = `${data.meaning} ${(data.arrival ? span : span.reverse()).map(number).join(" to ")} s`;
  element("ever-key").textContent = wording(FOR_EVER);
  element("timed-key").hidden = !data.levels.length;
  for (const [key, code] of [["target", TARGET], ["avoid", AVOID], ["ever", FOR_EVER]]) {
    element(`${key}-key`).hidden = !codes.includes(code);
  }
  for (const id of ["view", "frame", "time"]) {
    element(id).addEventListener("input", () => {
      pause();
      if (id === "view") chooseView();
      draw();
    });
  }
  element("play").addEventListener("click", () => (playing ? pause() : play()));
  canvas.addEventListener("pointermove", point);
  chooseView();
  draw();
}
const ready = start();
