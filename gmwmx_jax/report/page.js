// The chosen station, and the page's start.

const timeView = { span: null, detrended: false };

function change(options) {
  const focus = document.activeElement.id;
  Object.assign(timeView, options);
  show(chosen);
  document.getElementById(focus)?.focus({ preventScroll: true });
}

function addTimeControls(section, site) {
  const bar = add(section, "div", "", "controls"), whole = range(unpack(site.series.find((r) => r.kept).model[0]), 0.001);
  const input = (text, properties) => Object.assign(add(add(bar, "label", `${text} `), "input"), properties);
  input("Without the trend", { id: "detrend", type: "checkbox", checked: timeView.detrended, onchange: () => change({ detrended: !timeView.detrended }) });
  const onchange = () => { if (+ends[0].value < +ends[1].value) change({ span: ends.map((end) => +end.value) }); };
  const ends = ["From", "to"].map((text, k) => input(text, { id: `year-${k}`, type: "number", step: "any", value: +(timeView.span ?? whole)[k].toFixed(3), onchange }));
  Object.assign(add(bar, "button", "All years"), { id: "all-years", onclick: () => change({ span: null }) });
  add(bar, "span", "Drag across a series to zoom.", "hint");
}

function show(site) {
  const section = find("#station");
  const room = section.clientWidth, width = Math.floor(room < 700 ? room : room / 2), isWide = room >= 1200;
  const [seriesWidth, noiseWidth] = isWide ? [0.3, 0.2].map((share) => Math.floor(share * (room - 20))) : [width, width];
  if (site !== chosen) timeView.span = null;
  chosen = site;
  map?.draw();
  section.replaceChildren();
  for (const other of sites) other.row.classList.toggle("chosen", other === site);
  add(section, "h2", site.file ? `${site.name} (${site.file})` : site.name);
  const list = add(section, "ul");
  for (const message of site.messages) add(list, "li", message);
  for (const note of site.notes) add(list, "li", note, "note");
  if (site.series.some((r) => r.kept)) addTimeControls(section, site);
  for (const r of site.series) {
    const [velocity, sigma, low, high] = [r.velocity, r.velocity_sigma, r.velocity_low, r.velocity_high].map((v) => v.toFixed(2));
    add(section, "h3", `${r.component}: ${velocity} ± ${sigma} mm/yr, 95% interval ${low} to ${high}`);
    add(section, "div", `Epochs: ${r.n_observed}${r.thinned ? " (thinned for drawing)" : ""}. Outliers: ${r.n_outliers}. `
      + `Offsets: ${r.offsets.length}. Noise: ${r.noise}.`
      + (r.errors === "averaged" ? ` The sigma is averaged over noise models; this one alone gives ${r.velocity_sigma_model.toFixed(2)}.` : ""));
    const rate = (value, error) => `${value?.toFixed(2)} ± ${error?.toFixed(2)} mm/yr`, [slip] = r.slow_slips;
    if (r.unfiltered_velocity !== null) add(section, "div", `Unfiltered: ${rate(r.unfiltered_velocity, r.unfiltered_velocity_sigma)}.`);
    if (r.midas) add(section, "div", `MIDAS: ${rate(r.midas.velocity, r.midas.sigma)}.`);
    if (r.segments.length) add(section, "div", `Segments: ${r.segments.map((s) => rate(s.velocity, s.sigma)).join(", ")}.`);
    if (slip) add(section, "div", `Slow slip: ${r.slow_slips.map((s) => `${s.date} (${s.size?.toFixed(1)} mm)`).join(", ")}. `
      + `Between the events: ${rate(slip.velocity_between, slip.velocity_between_sigma)}.`);
    const figures = add(section, "div", "", "figures"), key = add(section, "div", "", "key");
    if (r.kept) for (const residuals of [false, true]) drawSeries(figures, seriesWidth, r, residuals, timeView, (span) => change({ span }));
    drawWavelet(figures, noiseWidth, r);
    if (r.spectrum) drawSpectrum(figures, noiseWidth, r);
    const entries = [["▪ observed (shaded: 95%, or the spectrum's peaks)", DATA], ["▪ outlier", OUTLIER], ["— model", MODEL], ["┊ offset (dashed: detected)", FAINT],
      ...(r.wavelet.averaged_low ? [["▬ averaged models (95%)", OUTLIER]] : []),
      ...r.processes.map((name, k) => [`- - ${name}`, PROCESSES[k % PROCESSES.length]])];
    for (const [text, colour] of entries) add(key, "span", text).style.color = colour;
  }
}

function choose(site) {
  show(site);
  find("#station h2").scrollIntoView({ block: "center" });
}

const chart = JSON.parse(find("#chart").textContent), map = chart && buildMap(chart, choose);
find("#map").hidden = !map;
buildTable(choose);
filter();
find("#search").oninput = find("#status").onchange = () => { filter(); map?.draw(); };
if (sites.length) show(sites.find((site) => site.series.length) ?? sites[0]);
let drawnWidth = window.innerWidth;  // a phone's height changes as it scrolls
window.onresize = () => {
  if (chosen && drawnWidth !== window.innerWidth) show(chosen);
  drawnWidth = window.innerWidth;
};
