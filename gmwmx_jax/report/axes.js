// Axes on a canvas, and the marks that charts are made of.

function range(values, margin) {
  const low = values.reduce((a, b) => Math.min(a, b), Infinity), high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  const room = margin * (high - low) || 1;
  return [low - room, high + room];
}

function ticks([low, high], logarithmic, count = 6) {
  const rough = (high - low) / count, unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(unit * [1, 2, 5, 10].find((k) => k * unit >= rough), logarithmic ? 1 : 0);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

// Axes on a new canvas. Time runs along x, unless they are `logarithmic`: then both take powers of ten.
function axes(parent, width, xRange, yRange, xLabel, yLabel, logarithmic = false) {
  const height = 240, left = 58, right = width - 14, top = 18, bottom = height - 40;
  const canvas = add(parent, "canvas"), ratio = Math.max(window.devicePixelRatio, 2);
  Object.assign(canvas, { width: width * ratio, height: height * ratio, role: "img", ariaLabel: `${yLabel} by ${xLabel}` });
  canvas.style.width = `${width}px`;
  const pen = canvas.getContext("2d");
  const x = (v) => left + (right - left) * (v - xRange[0]) / (xRange[1] - xRange[0]);
  const y = (v) => bottom - (bottom - top) * (v - yRange[0]) / (yRange[1] - yRange[0]);
  const label = (v) => Math.abs(v) > 4 && logarithmic ? `1e${v}` : String(+(logarithmic ? 10 ** v : v).toPrecision(8));
  const trace = (xs, ys) => { pen.beginPath(); xs.forEach((v, i) => pen.lineTo(x(v), y(ys[i]))); };
  const inside = (paint) => {
    pen.save();
    pen.beginPath();
    pen.rect(left, top, right - left, bottom - top);
    pen.clip();
    paint();
    pen.restore();
  };
  const flags = [];  // where they stand, so that a further one goes below
  const plot = {
    canvas, xRange, yRange,
    beyond: 0,  // the points that lie above or below the scale
    xAt: (pixel) => xRange[0] + (Math.min(Math.max(pixel, left), right) - left) / (right - left) * (xRange[1] - xRange[0]),
    line: (xs, ys, colour, dashes = [], thickness = 1.3) => inside(() => {
      trace(xs, ys);
      pen.setLineDash(dashes);
      Object.assign(pen, { strokeStyle: colour, lineWidth: thickness }).stroke();
    }),
    band: (xs, lows, highs, colour) => inside(() => {
      trace([...xs, ...[...xs].reverse()], [...lows, ...[...highs].reverse()]);
      Object.assign(pen, { fillStyle: colour }).fill();
    }),
    // A point beyond the scale is a triangle outside the frame, where it cannot pass for a value.
    dots(xs, ys, colour, size) {
      pen.fillStyle = colour;
      xs.forEach((v, i) => {
        if (v < xRange[0] || v > xRange[1]) return;
        if (yRange[0] <= ys[i] && ys[i] <= yRange[1]) return pen.fillRect(x(v) - size / 2, y(ys[i]) - size / 2, size, size);
        const [base, tip] = ys[i] > yRange[1] ? [top - 1, top - 7] : [bottom + 1, bottom + 7];
        pen.beginPath();
        for (const corner of [[x(v) - 3, base], [x(v) + 3, base], [x(v), tip]]) pen.lineTo(...corner);
        pen.fill();
        plot.beyond++;
      });
    },
    flag: (at, text, colour) => inside(() => {
      const middle = Math.min(Math.max(x(at), left + 8), right - 8);
      const upper = top + 16 * flags.filter((other) => Math.abs(other - middle) < 16).length;
      flags.push(middle);
      Object.assign(pen, { fillStyle: colour }).fillRect(middle - 8, upper, 16, 15);
      Object.assign(pen, { fillStyle: "#fff", textAlign: "center" }).fillText(text, middle, upper + 8);
    }),
    remark(text) { Object.assign(pen, { fillStyle: "#666", textAlign: "right" }).fillText(text, right, height - 9); },
  };
  pen.scale(ratio, ratio);
  Object.assign(pen, { font: "12px sans-serif", fillStyle: "#222", textBaseline: "middle", textAlign: "center" });
  if (logarithmic) pen.fillText(xLabel, (left + right) / 2, height - 9);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(yLabel, -(top + bottom) / 2, 9, bottom);
  pen.restore();
  const xTicks = logarithmic ? ticks(xRange, true, Math.min(6, width / 55)).map((v) => [v, label(v)]) : calendarTicks(xRange, (right - left) / 70);
  for (const [v, text] of xTicks) {
    pen.fillText(text, Math.min(x(v), width - pen.measureText(text).width / 2), bottom + 15);
    plot.line([v, v], yRange, "#eee", [], 1);
  }
  pen.textAlign = "right";
  for (const v of ticks(yRange, logarithmic)) { pen.fillText(label(v), left - 5, y(v)); plot.line(xRange, [v, v], "#eee", [], 1); }
  Object.assign(pen, { strokeStyle: "#555" }).strokeRect(left, top, right - left, bottom - top);
  return canvas.plot = plot;
}

// A drag across a chart calls `zoom` with its span, wherever it ends.
function zoomOnDrag(plot, zoom) {
  const { canvas } = plot;
  let from = null;
  const shade = (to) => {
    const [low, high] = [Math.min(from, to), Math.max(from, to)];
    canvas.style.background = from === null ? "" : `linear-gradient(90deg, #fff ${low}px, #dde9f6 ${low}px ${high}px, #fff ${high}px)`;
  };
  canvas.className = "series";
  canvas.onpointerdown = (event) => { [from] = within(canvas, event); canvas.setPointerCapture(event.pointerId); };
  canvas.onpointermove = (event) => shade(within(canvas, event)[0]);
  canvas.onpointercancel = () => { from = null; shade(); };
  canvas.onpointerup = (event) => {
    const [start, [end]] = [from, within(canvas, event)], span = [Math.min(start, end), Math.max(start, end)].map(plot.xAt);
    canvas.onpointercancel();
    if (start !== null && Math.abs(end - start) > 8 && span[0] < span[1]) zoom(span);
  };
}
