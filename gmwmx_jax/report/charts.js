// A component's charts. A `view` has the span of time, and whether to remove the trend and show all points.

const [PREDICTED, WARNED] = PROCESSES;
const logs = (values) => values.map((v) => Math.log10(v || 1e-30));

// The positions with their trajectory, or the `residuals`. `marks` are the warnings that have a place here.
function drawSeries(parent, width, result, residuals, view, marks) {
  const slope = (view.detrended ? result.trend : result.plate_velocity ?? 0) / 365.25, [modelDays, model] = result.model.map(unpack);
  const level = view.detrended ? model.reduce((sum, v, i) => sum + v - slope * (modelDays[i] - modelDays[0]), 0) / model.length : 0;
  const tilted = (day, value) => value - level - slope * (day - modelDays[0]);
  // Each set is its days, the trajectory on them, and one or more rows of distances from it.
  const [kept, outliers, excluded, band, predicted] = [result.kept, result.outliers, result.left_out, result.band, result.predicted].map((packed) => {
    const [days, fitted, ...rows] = packed.map(unpack);
    return [days, ...rows.map((row) => residuals ? row : row.map((v, i) => tilted(days[i], v + fitted[i])))];
  });
  const visible = ([days, ...rows], since = -Infinity) => rows.flatMap((row) => row.filter((_, i) => Math.max(view.span[0], since) <= days[i] && days[i] <= view.span[1]));
  const usual = [kept, band, predicted].flatMap((set) => visible(set)), others = [outliers, excluded].flatMap((set) => visible(set));
  const departed = visible(excluded, result.left_trend?.mjd ?? Infinity).sort((a, b) => a - b), few = Math.floor(departed.length / 50);
  const scaled = usual.concat(view.showsAll || !usual.length ? others : departed.slice(few, departed.length - few));
  const height = range(scaled.length ? scaled : kept[1], 0.1), title = residuals ? " residual" : view.detrended ? " less the trend" : "";

  const plot = axes(parent, width, view.span, height, "date", `${result.component}${title} (mm)`);
  const shade = (span, colour) => plot.band(span, [height[0], height[0]], [height[1], height[1]], colour);
  const size = visible(kept).length < 100 ? 4 : visible(kept).length < 800 ? 2.5 : 1.4;
  for (const span of result.excluded) shade(span, `${FAINT}30`);
  for (const [day, detected] of result.offsets) plot.line([day, day], height, FAINT, detected ? [6, 3] : [1, 3], 1);
  for (const { span } of marks) for (const day of span) plot.line([day, day], height, WARNED, [], 1);
  plot.dots(...kept, DATA, size);
  plot.dots(...excluded, FAINT, size);
  plot.dots(...outliers, OUTLIER, 3);
  plot.line(...(residuals ? [view.span, [0, 0]] : [modelDays, model.map((v, i) => tilted(modelDays[i], v))]), MODEL);
  plot.band(band[0], band[2], band[3], `${PREDICTED}40`);
  plot.line(band[0], band[1], PREDICTED);
  predicted[0].forEach((day, i) => plot.line([day, day], [predicted[2][i], predicted[3][i]], PREDICTED, [], 2));
  plot.dots(predicted[0], predicted[1], PREDICTED, 5);
  for (const { span, number } of marks) if (span[1] >= view.span[0] && span[0] <= view.span[1]) plot.flag(span[0], number, WARNED);
  if (plot.beyond) plot.remark(`▲▼ ${plot.beyond} beyond the scale`);
  return plot;
}

function drawRates(parent, width, { component, segments }, view) {
  const known = segments.filter((s) => s.velocity !== null), ends = (s) => [s.low ?? s.velocity, s.high ?? s.velocity];
  const visible = known.filter((s) => s.end_mjd > view.span[0] && s.start_mjd < view.span[1]);
  const plot = axes(parent, width, view.span, range((visible.length ? visible : known).flatMap(ends), 0.1), "date", `${component} rate (mm/yr)`);
  for (const segment of known) {
    const span = [segment.start_mjd, segment.end_mjd], [low, high] = ends(segment);
    plot.band(span, [low, low], [high, high], `${DATA}40`);
    plot.line(span, [segment.velocity, segment.velocity], MODEL, [], 1.8);
  }
  return plot;
}

function drawSpectrum(parent, width, { spectrum }) {
  const [frequency, mean, peak, expected] = spectrum.map(unpack), [low, high] = range([...mean, ...peak], 0.05);
  const plot = axes(parent, width, range(frequency, 0.03), [low, high], "cycles per year", "power (mm² yr)", true);
  plot.band(frequency, mean, peak, `${DATA}50`);
  plot.line(frequency, mean, DATA, [], 1);
  if (expected) plot.line(frequency, expected, MODEL, [], 1.8);
}

function drawWavelet(parent, width, { wavelet }) {
  const scales = logs(wavelet.scale_days), variance = logs(wavelet.variance);
  const total = logs(scales.map((_, j) => wavelet.expected.reduce((sum, part) => sum + part[j], 0)));
  const [low, high] = range([...variance, ...total].filter((v) => v > -30), 0);
  const plot = axes(parent, width, range(scales, 0.05), [low - 1, high + 0.7], "scale (days)", "wavelet variance (mm²)", true);
  plot.band(scales, logs(wavelet.low), logs(wavelet.high), `${DATA}30`);
  if (wavelet.averaged_low) plot.band(scales, logs(wavelet.averaged_low), logs(wavelet.averaged_high), `${OUTLIER}50`);
  plot.line(scales, total, MODEL, [], 1.8);
  wavelet.expected.forEach((part, k) => plot.line(scales, logs(part), PROCESSES[k % PROCESSES.length], [5, 3]));
  plot.dots(scales, variance, DATA, 5);
}

// The texts and colours of all that a component's charts hold.
function keyEntries(r) {
  const hasNoise = r.wavelet.variance.length > 0;
  return [
    ["▪ observed", DATA], ["— model", MODEL],
    r.n_outliers && ["▪ outlier", OUTLIER],
    r.excluded.length && ["▪ left out (shaded)", FAINT],
    r.offsets.length && ["┊ offset (dashed: detected)", FAINT],
    r.predictions.length && ["▬ predicted (95%)", PREDICTED],
    (hasNoise || r.segments.length) && ["▬ 95%, or the spectrum's peaks", DATA],
    r.wavelet.averaged_low && ["▬ averaged models (95%)", OUTLIER],
    ...(hasNoise ? r.processes : []).map((name, k) => [`- - ${name}`, PROCESSES[k % PROCESSES.length]]),
  ].filter(Boolean);
}
