"use strict";

const { charts, arrays } = JSON.parse(document.getElementById("data").textContent);

function bytesOf(text) {
  const letters = atob(text);
  return new Uint8Array(letters.length).map((_, index) => letters.charCodeAt(index));
}

// This and `unpacked` undo packing.py.
function numbersOf({ float32, changes, decimals }) {
  if (changes === undefined) {
    return Array.from(new Float32Array(bytesOf(float32).buffer), (x) => (Number.isNaN(x) ? null : x));
  }
  const numbers = [];
  let [total, code, weight] = [0, 0, 1];
  for (const byte of bytesOf(changes)) {
    code += (byte % 128) * weight;
    weight *= 128;
    if (byte >= 128) continue;
    total += code % 2 ? (1 - code) / 2 : code / 2;
    numbers.push(total / 10 ** decimals);
    [code, weight] = [0, 1];
  }
  return numbers;
}

// A copy, since Plotly writes into what it is given.
function unpacked(value) {
  if (Array.isArray(value)) return value.map(unpacked);
  if (value === null || typeof value !== "object") return value;
  if (!("packed" in value)) return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, unpacked(item)]));
  const numbers = numbersOf(arrays[value.packed]);
  const width = value.columns;
  if (!width) return numbers;
  return Array.from({ length: numbers.length / width }, (_, row) => numbers.slice(row * width, (row + 1) * width));
}

function draw(section) {
  const chart = charts[section.id];
  const choice = section.querySelector(".frame")?.value ?? "";
  section.querySelector("output")?.replaceChildren(choice);
  // A folded chart has no width to be drawn in. It is drawn when its fold opens.
  if (section.closest("details:not([open])")) return;
  const week = chart.weeks[section.querySelector("[name=week]")?.value];
  const cut = (trace) => (week ? { ...trace, x0: week.x0, y: trace.y.slice(week.first_step, week.stop_step) } : trace);
  const traces = [...unpacked(chart.backdrop), ...unpacked(chart.frames[choice]).map(cut)];
  // The page sets the height. One in the layout would stop the width from following the window.
  const { height, ...layout } = unpacked(chart.layout);
  const plot = section.querySelector(".plot");
  const saver = (format, icon, scale) => ({
    name: format,
    title: `Save as ${format.toUpperCase()}`,
    icon,
    click: () => Plotly.downloadImage(plot, { format, scale, filename: section.id, width: plot.clientWidth, height: plot.clientHeight }),
  });
  const buttons = [saver("png", Plotly.Icons.camera, 3), saver("svg", Plotly.Icons.disk, 1), "resetScale2d"];
  Plotly.react(plot, traces, layout, { responsive: true, displaylogo: false, modeBarButtons: [buttons] });
}

// One task each, so that the first can be read while the rest are drawn.
function drawAll(part) {
  for (const section of part.querySelectorAll(".chart")) setTimeout(draw, 0, section);
}

drawAll(document);
for (const fold of document.querySelectorAll("details")) fold.addEventListener("toggle", () => drawAll(fold));

// Controls of the same name move together, so that every chart shows the same bus, hour or week.
function choose(name, value) {
  for (const control of document.getElementsByName(name)) {
    const section = control.closest(".chart");
    const chart = charts[section?.id];
    if (chart && Object.hasOwn(control.matches(".frame") ? chart.frames : chart.weeks, value)) {
      control.value = value;
      draw(section);
    }
  }
}

document.addEventListener("input", ({ target }) => choose(target.name, target.value));
document.addEventListener("click", ({ target }) => {
  if (!target.matches(".controls button")) return;
  const week = target.closest(".controls").querySelector("[name=week]");
  choose("week", String(Number(week.value) + Number(target.value)));
});
