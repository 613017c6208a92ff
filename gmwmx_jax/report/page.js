"use strict";
// Users' text only ever reaches the page through textContent, titles and canvases.
const sites = JSON.parse(document.getElementById("data").textContent);
const { DATA, MODEL, OUTLIER, FAINT, PROCESSES } = JSON.parse(document.getElementById("colours").textContent);
const find = (selector) => document.querySelector(selector);

function add(parent, tag, text = "", className = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  element.className = className;
  return element;
}

// The table

const components = [...new Set(["east", "north", "up", ...sites.flatMap((s) => s.series.map((r) => r.component))])]
  .filter((name) => sites.some((s) => s.series.some((r) => r.component === name))).slice(0, 6);
const field = (site, name, key) => site.series.find((r) => r.component === name)?.[key];
const columns = [
  { title: "station", value: (s) => s.name },
  { title: "status", value: (s) => s.status, order: (s) => ["failed", "warning", "ok"].indexOf(s.status) },
  ...components.flatMap((name) => [
    { title: `${name} (mm/yr)`, digits: 2, value: (s) => field(s, name, "velocity") },
    { title: "±", digits: 2, value: (s) => field(s, name, "velocity_sigma") },
  ]),
  { title: "years", digits: 1, value: (s) => s.series[0]?.years },
  { title: "file", value: (s) => s.file },
  { title: "messages", value: (s) => s.messages.join("; ") },
];

function buildTable() {
  const head = add(find("thead"), "tr");
  for (const column of columns) {
    const cell = add(head, "th", "", column.digits ? "number" : "");
    add(cell, "button", column.title).onclick = () => sortBy(column, cell);
  }
  for (const site of sites) {
    site.row = add(find("tbody"), "tr", "", site.status);
    site.row.onclick = () => { show(site); find("#station").scrollIntoView({ block: "nearest" }); };
    add(add(site.row, "td"), "button", site.name);
    for (const { value, digits } of columns.slice(1)) {
      if (digits) add(site.row, "td", value(site)?.toFixed(digits) ?? "", "number");
      else add(site.row, "td", value(site)).title = value(site);
    }
  }
}

function sortBy(column, cell) {
  const sign = cell.getAttribute("aria-sort") === "ascending" ? -1 : 1, key = column.order ?? column.value;
  for (const other of cell.parentNode.children) other.removeAttribute("aria-sort");
  cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = (a, b) => a === undefined || b === undefined ? (a === undefined) - (b === undefined)
    : sign * (typeof a === "string" ? a.localeCompare(b) : a - b);
  find("tbody").append(...[...sites].sort((a, b) => compare(key(a), key(b))).map((site) => site.row));
}

function filter() {
  const wanted = find("#search").value.toLowerCase(), statuses = find("#status").value.split(" ");
  for (const site of sites) {
    const text = [site.name, site.file, ...site.messages].join(" ").toLowerCase();
    site.row.hidden = !(statuses.includes(site.status) && text.includes(wanted));
  }
  find("#count").textContent = `${sites.filter((site) => !site.row.hidden).length} of ${sites.length} shown`;
}

// The figures

function unpack([low, step, text]) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return Array.from({ length: bytes.length / 2 }, (_, i) => low + step * (bytes[2 * i] + 256 * bytes[2 * i + 1]));
}

function range(values, margin) {
  const low = Math.min(...values), high = Math.max(...values), room = margin * (high - low) || 1;
  return [low - room, high + room];
}

function ticks([low, high], logarithmic) {
  const rough = (high - low) / 6, unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(unit * [1, 2, 5, 10].find((k) => k * unit >= rough), logarithmic ? 1 : 0);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

// Axes on a new canvas. With `logarithmic`, ranges and points are given as powers of ten.
function axes(parent, width, xRange, yRange, xLabel, yLabel, logarithmic = false) {
  const height = 240, left = 66, right = width - 18, top = 10, bottom = height - 40;
  const canvas = add(parent, "canvas"), ratio = Math.max(window.devicePixelRatio, 2);
  Object.assign(canvas, { width: width * ratio, height: height * ratio, role: "img", ariaLabel: `${yLabel} by ${xLabel}` });
  canvas.style.width = `${width}px`;
  const pen = canvas.getContext("2d");
  const x = (v) => left + (right - left) * (v - xRange[0]) / (xRange[1] - xRange[0]);
  const y = (v) => bottom - (bottom - top) * (v - yRange[0]) / (yRange[1] - yRange[0]);
  const label = (v) => Math.abs(v) > 4 && logarithmic ? `1e${v}` : String(+(logarithmic ? 10 ** v : v).toPrecision(8));
  const trace = (xs, ys) => { pen.beginPath(); xs.forEach((v, i) => pen.lineTo(x(v), y(ys[i]))); };
  const plot = {
    line(xs, ys, colour, dashes = [], thickness = 1.3) {
      trace(xs, ys);
      pen.setLineDash(dashes);
      Object.assign(pen, { strokeStyle: colour, lineWidth: thickness }).stroke();
    },
    area(xs, ys, colour) { trace(xs, ys); Object.assign(pen, { fillStyle: colour }).fill(); },
    dots(xs, ys, colour, size) {
      pen.fillStyle = colour;
      xs.forEach((v, i) => pen.fillRect(x(v) - size / 2, Math.min(Math.max(y(ys[i]), top + 3), bottom - 3) - size / 2, size, size));
    },
  };
  pen.scale(ratio, ratio);
  Object.assign(pen, { font: "12px sans-serif", fillStyle: "#222", textBaseline: "middle", textAlign: "center" });
  pen.fillText(xLabel, (left + right) / 2, height - 9);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(yLabel, -(top + bottom) / 2, 9, bottom);
  pen.restore();
  for (const v of ticks(xRange, logarithmic)) { pen.fillText(label(v), x(v), bottom + 12); plot.line([v, v], yRange, "#eee", [], 1); }
  pen.textAlign = "right";
  for (const v of ticks(yRange, logarithmic)) { pen.fillText(label(v), left - 5, y(v)); plot.line(xRange, [v, v], "#eee", [], 1); }
  pen.beginPath();
  pen.rect(left, top, right - left, bottom - top);
  Object.assign(pen, { strokeStyle: "#555" }).stroke();
  pen.clip();
  return plot;
}

function drawSeries(parent, result, residuals) {
  const [kept, outliers] = [result.kept, result.outliers].map((packed) => {
    const [years, remainders, model] = packed.map(unpack);
    return [years, residuals ? remainders : remainders.map((r, i) => r + model[i])];
  });
  const span = range(kept[0], 0.02), height = range(kept[1], 0.1);
  const plot = axes(parent, 480, span, height, "year", `${result.component}${residuals ? " residual" : ""} (mm)`);
  for (const [year, detected] of result.offsets) plot.line([year, year], height, FAINT, detected ? [6, 3] : [1, 3], 1);
  plot.dots(...kept, DATA, 1.4);
  plot.dots(...outliers, OUTLIER, 3);
  plot.line(...(residuals ? [span, [0, 0]] : result.model.map(unpack)), MODEL);
}

function drawWavelet(parent, { wavelet }) {
  const logs = (values) => values.map((v) => Math.log10(v || 1e-30));
  const scales = logs(wavelet.scale_days), variance = logs(wavelet.variance);
  const total = logs(scales.map((_, j) => wavelet.expected.reduce((sum, part) => sum + part[j], 0)));
  const [low, high] = range([...variance, ...total].filter((v) => v > -30), 0);
  const plot = axes(parent, 340, range(scales, 0.05), [low - 1, high + 0.7], "scale (days)", "wavelet variance (mm²)", true);
  const band = (lows, highs, colour) => plot.area([...scales, ...[...scales].reverse()], [...logs(lows), ...logs(highs).reverse()], colour);
  band(wavelet.low, wavelet.high, `${DATA}30`);
  if (wavelet.averaged_low) band(wavelet.averaged_low, wavelet.averaged_high, `${OUTLIER}50`);
  plot.line(scales, total, MODEL, [], 1.8);
  wavelet.expected.forEach((part, k) => plot.line(scales, logs(part), PROCESSES[k % PROCESSES.length], [5, 3]));
  plot.dots(scales, variance, DATA, 5);
}

function show(site) {
  const section = find("#station");
  section.replaceChildren();
  for (const other of sites) other.row.classList.toggle("chosen", other === site);
  add(section, "h2", site.file ? `${site.name} (${site.file})` : site.name);
  const list = add(section, "ul");
  for (const message of site.messages) add(list, "li", message);
  for (const note of site.notes) add(list, "li", note, "note");
  for (const r of site.series) {
    const [velocity, sigma, low, high] = [r.velocity, r.velocity_sigma, r.velocity_low, r.velocity_high].map((v) => v.toFixed(2));
    add(section, "h3", `${r.component}: ${velocity} ± ${sigma} mm/yr, 95% interval ${low} to ${high}`);
    add(section, "div", `Epochs: ${r.n_observed}${r.thinned ? " (thinned for drawing)" : ""}. Outliers: ${r.n_outliers}. `
      + `Offsets: ${r.offsets.length}. Noise: ${r.noise}.`
      + (r.errors === "averaged" ? ` The sigma is averaged over noise models; this one alone gives ${r.velocity_sigma_model.toFixed(2)}.` : ""));
    const rate = (value, error) => `${value?.toFixed(2)} ± ${error?.toFixed(2)} mm/yr`, [slip] = r.slow_slips;
    if (r.midas) add(section, "div", `MIDAS: ${rate(r.midas.velocity, r.midas.sigma)}.`);
    if (r.segments.length) add(section, "div", `Segments: ${r.segments.map((s) => rate(s.velocity, s.sigma)).join(", ")}.`);
    if (slip) add(section, "div", `Slow slip: ${r.slow_slips.map((s) => `${s.date} (${s.size?.toFixed(1)} mm)`).join(", ")}. `
      + `Between the events: ${rate(slip.velocity_between, slip.velocity_between_sigma)}.`);
    const figures = add(section, "div", "", "figures"), key = add(section, "div", "", "key");
    if (r.kept) for (const residuals of [false, true]) drawSeries(figures, r, residuals);
    drawWavelet(figures, r);
    const entries = [["▪ observed (band: 95%)", DATA], ["▪ outlier", OUTLIER], ["— model", MODEL], ["┊ offset (dashed: detected)", FAINT],
      ...(r.wavelet.averaged_low ? [["▬ averaged models (95%)", OUTLIER]] : []),
      ...r.processes.map((name, k) => [`- - ${name}`, PROCESSES[k % PROCESSES.length]])];
    for (const [text, colour] of entries) add(key, "span", text).style.color = colour;
  }
}

buildTable();
filter();
find("#search").oninput = find("#status").onchange = filter;
if (sites.length) show(sites.find((site) => site.series.length) ?? sites[0]);
