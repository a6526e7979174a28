"use strict";

// Undoes `_packed` in page.py.
function unpack(key, value) {
  if (typeof value?.float32 !== "string") return value;
  const bytes = Uint8Array.from(atob(value.float32), (letter) => letter.charCodeAt(0));
  const numbers = Array.from(new Float32Array(bytes.buffer), (x) => (Number.isNaN(x) ? null : x));
  const width = value.columns;
  if (!width) return numbers;
  return Array.from({ length: numbers.length / width }, (_, row) => numbers.slice(row * width, (row + 1) * width));
}

const charts = JSON.parse(document.getElementById("charts").textContent, unpack);

function draw(section) {
  const chart = charts[section.id];
  const choice = section.querySelector("select, input")?.value ?? "";
  section.querySelector("output")?.replaceChildren(choice);
  const traces = [...chart.backdrop, ...chart.frames[choice]];
  const options = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };
  Plotly.react(section.querySelector(".plot"), traces, structuredClone(chart.layout), options);
}

document.querySelectorAll(".chart").forEach(draw);

// Controls of the same name move together, so that every chart shows the same bus or hour.
document.addEventListener("input", ({ target }) => {
  for (const control of document.getElementsByName(target.name)) {
    const section = control.closest(".chart");
    if (Object.hasOwn(charts[section.id].frames, target.value)) {
      control.value = target.value;
      draw(section);
    }
  }
});
