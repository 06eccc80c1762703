// The report's explorer. It evaluates the sets as ra_sos/runtime/funnels.py does; a browser test compares the two.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const axes = data.axes;
const degree = Math.max(...data.exponents.flat());
const horizon = Math.max(0, ...data.times);
const number = (x) => String(Number(x.toPrecision(3)));
const unit = (x, axis) => {
  const clamped = Math.min(Math.max(x, axis.regionLow), axis.regionHigh);
  return ((axis.tangent ? Math.tan(clamped) : clamped) - axis.center) / axis.radius;
};

// W's Taylor terms over the entry box, as polynomials in the axes a and b alone. The first is W itself.
function restrict(coefficients, z, a, b) {
  const terms = new Map();
  data.exponents.forEach((exponent, index) => {
    const expand = (axis, key, factor, place) => {
      if (axis === axes.length) {
        if (!terms.has(key)) terms.set(key, new Float64Array((degree + 1) ** 2));
        terms.get(key)[place] += factor;
        return;
      }
      const power = exponent[axis], half = axes[axis].entryBox;
      for (let order = 0, scale = 1; order <= (half ? power : 0); scale *= (half * (power - order)) / ++order) {
        const rest = power - order, stride = axis === a ? 1 : axis === b ? degree + 1 : 0;
        expand(axis + 1, key * (degree + 1) + order, factor * scale * (stride ? 1 : z[axis] ** rest), place + stride * rest);
      }
    };
    if (coefficients[index] || !index) expand(0, 0, coefficients[index], 0);
  });
  return [...terms.values()];
}

function horner(table, x, y) {
  let total = 0;
  for (let row = degree; row >= 0; row--) {
    let sum = 0;
    for (let column = degree; column >= 0; column--) sum = sum * x + table[row * (degree + 1) + column];
    total = total * y + sum;
  }
  return total;
}

// A function from the states that differ from `through` only in the axes a and b to their time to go.
function slicer(through, a, b) {
  const fixed = through.map((x, axis) => unit(x, axes[axis]));
  const knots = data.values.map((coefficients) => restrict(coefficients, fixed, a, b));
  const fits = (x, axis) => x >= axis.validLow && x <= axis.validHigh &&
    !(axis.own && axis.entryBox > 0 && Math.abs(unit(x, axis)) + axis.entryBox > 1);
  return (state) => {
    if (inTarget(...state)) return 0;
    if (!state.every((x, axis) => fits(x, axes[axis]))) return Infinity;
    const x = unit(state[a], axes[a]), y = unit(state[b], axes[b]);
    const knot = knots.findIndex((terms) => {
      let bound = horner(terms[0], x, y);
      for (let k = 1; k < terms.length && bound <= 0; k++) bound += Math.abs(horner(terms[k], x, y));
      return bound <= 0;
    });
    return knot < 0 ? Infinity : data.times[knot];
  };
}

const canvas = element("slice"), pen = canvas.getContext("2d");
const area = { left: 130, top: 20, width: 1160, height: 880 };
const state = axes.map((axis) => (axis.low + axis.high) / 2);
const view = { across: data.plane[0], up: data.plane.at(-1), time: horizon, timeToGo: null, playing: null };
const between = (axis, share) => axis.low + share * (axis.high - axis.low);
const shareOf = (axis, x) => (x - axis.low) / (axis.high - axis.low);
const currentRun = () => data.runs[element("run").value];

function stateAt(right, upward) {
  const point = [...state];
  point[view.up] = between(axes[view.up], upward);
  point[view.across] = between(axes[view.across], right);
  return point;
}

function colour(point) {
  const time = view.timeToGo(point), late = time / horizon;
  if (time === 0) return [116, 196, 118];
  if (inAvoid(...point)) return [228, 87, 46];
  return time <= view.time * (1 + 1e-9) ? [63 + 151 * late, 143 + 87 * late, 197 + 47 * late] : [241, 239, 234];
}

function drawSets(columns) {
  const rows = view.up === view.across ? 1 : Math.ceil((columns * area.height) / area.width);
  const image = new ImageData(columns, rows);
  for (let pixel = 0; pixel < columns * rows; pixel++) {
    const point = stateAt(((pixel % columns) + 0.5) / columns, 1 - (Math.floor(pixel / columns) + 0.5) / rows);
    image.data.set([...colour(point), 255], 4 * pixel);
  }
  const small = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  small.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(small, area.left, area.top, area.width, area.height);
}

function drawAxes() {
  const bottom = area.top + area.height;
  Object.assign(pen, { font: "26px system-ui, sans-serif", fillStyle: "#14213d", strokeStyle: "#777", lineWidth: 2 });
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
  pen.strokeRect(area.left, area.top, area.width, area.height);
  const ticks = [0, 0.25, 0.5, 0.75, 1];
  for (const tick of ticks) pen.fillText(number(between(axes[view.across], tick)), area.left + tick * area.width, bottom + 26);
  pen.fillText(axes[view.across].name, area.left + area.width / 2, bottom + 70);
  if (view.up === view.across) return;
  pen.setTransform(0, -1, 1, 0, 18, area.top + area.height / 2);
  pen.fillText(axes[view.up].name, 0, 0);
  pen.resetTransform();
  pen.textAlign = "right";
  for (const tick of ticks) pen.fillText(number(between(axes[view.up], tick)), area.left - 10, bottom - tick * area.height);
}

function drawPath(states, across, up, style) {
  const place = (point) => [
    area.left + area.width * shareOf(axes[view.across], point[across]),
    area.top + area.height * (view.up === view.across ? 0.5 : 1 - shareOf(axes[view.up], point[up])),
  ];
  Object.assign(pen, { strokeStyle: style, fillStyle: style, lineWidth: 4 });
  pen.beginPath();
  for (const point of states) pen.lineTo(...place(point));
  pen.stroke();
  pen.beginPath();
  pen.arc(...place(state), 11, 0, 2 * Math.PI);
  pen.fill();
}

function show(input, value, shown = value) {
  input.value = value;
  input.nextElementSibling.value = number(shown);
}

let refinement;
function draw(columns = 130) {
  clearTimeout(refinement);
  if (columns < 580) refinement = setTimeout(draw, 250, 580); // a quick picture now, and a fine one at rest
  const [across, up] = [axes[view.across], axes[view.up]], ratio = (up.high - up.low) / (across.high - across.low);
  area.height = Math.round(area.width * (up === across ? 0.15 : ratio >= 0.3 && ratio <= 1.2 ? ratio : 0.75));
  canvas.height = area.top + area.height + 100;
  view.timeToGo = slicer(state, view.across, view.up);
  drawSets(columns);
  drawAxes();
  const run = currentRun(), theirs = [view.across, view.up].map((axis) => data.partners[axis]);
  const shared = !theirs.includes(undefined);
  element("their-key").hidden = !shared;
  if (run && shared) drawPath(run.states, ...theirs, "#a3160b");
  if (run) drawPath(run.states, view.across, view.up, "#14213d");
  show(element("time"), view.time);
  state.forEach((x, axis) => {
    show(element(`state-${axis}`), x);
    element(`state-${axis}`).parentNode.hidden = axis === view.across || axis === view.up;
  });
}

function showFrame(frame) {
  const run = currentRun();
  element("frame").max = run.times.length - 1;
  show(element("frame"), frame, run.times[frame]);
  state.splice(0, state.length, ...run.states[frame]);
  const commands = data.controls.map((name, index) => `${name} = ${number(run.commands[frame][index])}`);
  element("readout").textContent = `${number(run.toGo[frame])} s to the deadline; ${commands.join(", ")}`;
  draw();
}

function pause() {
  clearInterval(view.playing);
  view.playing = null;
  element("play").textContent = "Play";
}

function play() {
  const last = currentRun().times.length - 1;
  let frame = Number(element("frame").value) % (last || 1);
  element("play").textContent = "Pause";
  view.playing = setInterval(() => {
    showFrame((frame = Math.min(frame + 1, last)));
    if (frame === last) pause();
  }, 33);
}

function listen(id, change) {
  element(id).addEventListener("input", (event) => {
    pause();
    change(Number(event.target.value));
    draw();
  });
}

axes.forEach((axis, index) => {
  const label = element("sliders").appendChild(document.createElement("label"));
  const range = { id: `state-${index}`, type: "range", min: axis.low, max: axis.high, step: "any" };
  label.append(axis.name, Object.assign(document.createElement("input"), range), document.createElement("output"));
  listen(range.id, (x) => (state[index] = x));
});
for (const [side, other] of [["across", "up"], ["up", "across"]]) {
  element(side).append(...axes.map((axis, index) => new Option(axis.name, index, false, index === view[side])));
  element(side).parentNode.hidden = axes.length < 2;
  listen(side, (axis) => {
    if (axis === view[other]) element(other).value = view[other] = view[side];
    view[side] = axis;
  });
}
element("time").max = horizon;
element("run").append(...data.runs.map((run, index) => new Option(run.label, index)));
element("runs").hidden = !data.runs.length;
listen("time", (time) => (view.time = time));
listen("run", () => showFrame(0));
listen("frame", showFrame);
element("play").addEventListener("click", () => (view.playing ? pause() : play()));
canvas.addEventListener("pointermove", (event) => {
  const scale = canvas.width / canvas.clientWidth;
  const point = stateAt((event.offsetX * scale - area.left) / area.width, 1 - (event.offsetY * scale - area.top) / area.height);
  const time = view.timeToGo(point), promise = `${data.proved ? "promised" : "claimed, UNPROVED:"} within ${number(time)} s`;
  const where = [...new Set([view.across, view.up])].map((axis) => `${axes[axis].name} = ${number(point[axis])}`);
  element("pointer").textContent = `${where.join(", ")}: ${time === 0 ? "in the target" : time < Infinity ? promise : "no promise"}`;
});
if (data.runs.length) showFrame(0);
else draw();
