// A station's figures, on canvases.

function unpack([low, step, text]) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return Array.from({ length: bytes.length / 2 }, (_, i) => low + step * (bytes[2 * i] + 256 * bytes[2 * i + 1]));
}

function range(values, margin) {
  const low = Math.min(...values), high = Math.max(...values), room = margin * (high - low) || 1;
  return [low - room, high + room];
}

function ticks([low, high], logarithmic, count = 6) {
  const rough = (high - low) / count, unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(unit * [1, 2, 5, 10].find((k) => k * unit >= rough), logarithmic ? 1 : 0);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

// Axes on a new canvas. With `logarithmic`, ranges and points are given as powers of ten.
function axes(parent, width, xRange, yRange, xLabel, yLabel, logarithmic = false) {
  const height = 240, left = 58, right = width - 14, top = 10, bottom = height - 40;
  const canvas = add(parent, "canvas"), ratio = Math.max(window.devicePixelRatio, 2);
  Object.assign(canvas, { width: width * ratio, height: height * ratio, role: "img", ariaLabel: `${yLabel} by ${xLabel}` });
  canvas.style.width = `${width}px`;
  const pen = canvas.getContext("2d");
  const x = (v) => left + (right - left) * (v - xRange[0]) / (xRange[1] - xRange[0]);
  const y = (v) => bottom - (bottom - top) * (v - yRange[0]) / (yRange[1] - yRange[0]);
  const label = (v) => Math.abs(v) > 4 && logarithmic ? `1e${v}` : String(+(logarithmic ? 10 ** v : v).toPrecision(8));
  const trace = (xs, ys) => { pen.beginPath(); xs.forEach((v, i) => pen.lineTo(x(v), y(ys[i]))); };
  const plot = {
    canvas,
    xAt: (pixel) => xRange[0] + (pixel - left) / (right - left) * (xRange[1] - xRange[0]),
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
  for (const v of ticks(xRange, logarithmic, Math.min(6, width / 55))) { pen.fillText(label(v), x(v), bottom + 12); plot.line([v, v], yRange, "#eee", [], 1); }
  pen.textAlign = "right";
  for (const v of ticks(yRange, logarithmic)) { pen.fillText(label(v), left - 5, y(v)); plot.line(xRange, [v, v], "#eee", [], 1); }
  pen.beginPath();
  pen.rect(left, top, right - left, bottom - top);
  Object.assign(pen, { strokeStyle: "#555" }).stroke();
  pen.clip();
  return plot;
}

const logs = (values) => values.map((v) => Math.log10(v || 1e-30));

// `view` has the years to show and whether to remove the trend. A drag calls `zoom` with new years.
function drawSeries(parent, width, result, residuals, view, zoom) {
  const slope = view.detrended ? result.trend : result.plate_velocity ?? 0, [modelYears, model] = result.model.map(unpack);
  const level = view.detrended ? model.reduce((sum, v, i) => sum + v - slope * (modelYears[i] - modelYears[0]), 0) / model.length : 0;
  const shown = (years, values) => [years, values.map((v, i) => v - level - slope * (years[i] - modelYears[0]))];
  const [kept, outliers] = [result.kept, result.outliers].map((packed) => {
    const [years, remainders, fitted] = packed.map(unpack);
    return residuals ? [years, remainders] : shown(years, remainders.map((r, i) => r + fitted[i]));
  });
  const span = view.span ?? range(kept[0], 0.02), visible = kept[1].filter((_, i) => span[0] <= kept[0][i] && kept[0][i] <= span[1]);
  const height = range(visible.length ? visible : kept[1], 0.1), title = residuals ? " residual" : view.detrended ? " less the trend" : "";
  const plot = axes(parent, width, span, height, "year", `${result.component}${title} (mm)`);
  for (const [from, to] of result.excluded) plot.area([from, to, to, from], [height[0], height[0], height[1], height[1]], `${OUTLIER}28`);
  for (const [year, detected] of result.offsets) plot.line([year, year], height, FAINT, detected ? [6, 3] : [1, 3], 1);
  plot.dots(...kept, DATA, visible.length < 800 ? 2.5 : 1.4);
  plot.dots(...outliers, OUTLIER, 3);
  plot.line(...(residuals ? [span, [0, 0]] : shown(modelYears, model)), MODEL);
  let from = null;
  plot.canvas.className = "series";
  plot.canvas.onpointerdown = (event) => { [from] = within(plot.canvas, event); };
  plot.canvas.onpointerup = (event) => {
    const [to] = within(plot.canvas, event);
    if (from !== null && Math.abs(to - from) > 8) zoom([Math.min(from, to), Math.max(from, to)].map(plot.xAt));
    from = null;
  };
}

function drawSpectrum(parent, width, { spectrum }) {
  const [frequency, mean, peak, expected] = spectrum.map(unpack), [low, high] = range([...mean, ...peak], 0.05);
  const plot = axes(parent, width, range(frequency, 0.03), [low, high], "cycles per year", "power (mm² yr)", true);
  plot.area([...frequency, ...[...frequency].reverse()], [...mean, ...[...peak].reverse()], `${DATA}50`);
  plot.line(frequency, mean, DATA, [], 1);
  if (expected) plot.line(frequency, expected, MODEL, [], 1.8);
}

function drawWavelet(parent, width, { wavelet }) {
  const scales = logs(wavelet.scale_days), variance = logs(wavelet.variance);
  const total = logs(scales.map((_, j) => wavelet.expected.reduce((sum, part) => sum + part[j], 0)));
  const [low, high] = range([...variance, ...total].filter((v) => v > -30), 0);
  const plot = axes(parent, width, range(scales, 0.05), [low - 1, high + 0.7], "scale (days)", "wavelet variance (mm²)", true);
  const band = (lows, highs, colour) => plot.area([...scales, ...[...scales].reverse()], [...logs(lows), ...logs(highs).reverse()], colour);
  band(wavelet.low, wavelet.high, `${DATA}30`);
  if (wavelet.averaged_low) band(wavelet.averaged_low, wavelet.averaged_high, `${OUTLIER}50`);
  plot.line(scales, total, MODEL, [], 1.8);
  wavelet.expected.forEach((part, k) => plot.line(scales, logs(part), PROCESSES[k % PROCESSES.length], [5, 3]));
  plot.dots(scales, variance, DATA, 5);
}
