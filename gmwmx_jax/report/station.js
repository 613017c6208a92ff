// The chosen station. Its texts and controls are built once, so that they keep the focus, and its charts at each change.

const timeView = { span: null, detrended: false, showsAll: false };
let panels = [];  // each component's result, heading and charts

function show(site) {
  const section = find("#station");
  chosen = site;
  section.replaceChildren();
  for (const other of sites) other.row.classList.toggle("chosen", other === site);
  const heading = Object.assign(add(section, "h2"), { tabIndex: -1 });
  Object.assign(add(heading, "a", site.name), { href: site.link, title: "A link to this station" });
  if (site.file) add(heading, "span", ` (${site.file})`);
  addMessages(add(section, "ol"), site.messages);
  if (site.notes.length) {
    const notes = Object.assign(add(section, "details", "", "hint"), { open: site.notes.length < 6 });
    add(notes, "summary", `Notes: ${site.notes.length}`);
    addMessages(add(notes, "ul"), site.notes);
  }
  if (site.series.some((r) => r.kept)) addTimeControls(section);
  panels = site.series.map((result) => addComponent(section, result));
  change({ span: site.span });
}

// A click on one leads to its component and its dates.
function addMessages(list, messages) {
  for (const { text, components, span } of messages) {
    const item = add(list, "li"), result = chosen.series.find((r) => r.kept && components.includes(r.component));
    if (!result) { item.textContent = text; continue; }
    add(item, "button", text).onclick = () => {
      const room = span && Math.max((span[1] - span[0]) / 2, 120 * result.sampling_days);
      change({ span: span ? [span[0] - room, span[1] + room] : chosen.span });
      goTo(panels.find((panel) => panel.result === result).heading);
    };
  }
}

function addTimeControls(section) {
  const bar = Object.assign(add(section, "div", "", "controls"), { id: "time" });
  const input = (text, properties) => Object.assign(add(add(bar, "label", `${text} `), "input"), properties);
  const onchange = () => {
    const [from, to] = ends.map((end) => toMjd(end.valueAsNumber));
    // While a year is typed, it passes through 2, 20 and 201.
    if (from <= to && ends.every((end) => end.checkValidity())) change({ span: [from, to + 1] });
  };
  const ends = ["From", "to"].map((text, k) => input(text, { id: `date-${k}`, type: "date", min: "1700-01-01", max: "2999-12-31", onchange }));
  Object.assign(add(bar, "button", "All years"), { id: "all-years", onclick: () => change({ span: chosen.span }) });
  for (const [text, id] of [["Without the trend", "detrended"], ["Scale to all points", "showsAll"]]) {
    input(text, { id, type: "checkbox", checked: timeView[id], onchange: ({ target }) => change({ [id]: target.checked }) });
  }
  add(bar, "span", "Drag across a series to zoom.", "hint");
}

function addComponent(section, r) {
  const rate = (value, error) => `${value?.toFixed(2)} ± ${error?.toFixed(2)} mm/yr`, [slip] = r.slow_slips;
  const interval = (low, high) => `${low?.toFixed(2)} to ${high?.toFixed(2)}`, say = (text) => add(section, "div", text);
  const title = `${r.component}: ${r.no_single_velocity ? "no single velocity; the fit gives " : ""}${rate(r.velocity, r.velocity_sigma)}`;
  const heading = Object.assign(add(section, "h3", `${title}, 95% interval ${interval(r.velocity_low, r.velocity_high)}`), { tabIndex: -1 });
  say(`Epochs: ${r.n_observed}${r.n_visits ? ` in ${r.n_visits} visits` : ""}${r.thinned ? " (thinned for drawing)" : ""}. `
    + `Outliers: ${r.n_outliers}. ${r.n_excluded ? `Left out: ${r.n_excluded}. ` : ""}Offsets: ${r.offsets.length}. Noise: ${r.noise}.`
    + (r.wavelet.averaged_low ? ` The sigma is averaged over noise models; this one alone gives ${r.velocity_sigma_model.toFixed(2)}.` : ""));
  if (r.unfiltered_velocity !== null) say(`Unfiltered: ${rate(r.unfiltered_velocity, r.unfiltered_velocity_sigma)}.`);
  if (r.midas) say(`MIDAS: ${rate(r.midas.velocity, r.midas.sigma)}.`);
  if (r.segments.length) say(`Rates: ${r.segments.map((s) => `${rate(s.velocity, s.sigma)} from ${isoDate(s.start_mjd)}`).join(", ")}.`);
  if (slip) say(`Slow slip: ${r.slow_slips.map((s) => `${s.date} (${s.size === null ? "undetermined" : `${s.size.toFixed(1)} mm`})`).join(", ")}. `
    + `Between the events: ${rate(slip.velocity_between, slip.velocity_between_sigma)}.`);
  for (const p of r.predictions) {
    if (p.value !== null) say(`Predicted for ${p.date}: ${p.value.toFixed(2)} mm from the file's origin, 95% interval ${interval(p.low, p.high)}.`);
  }
  const figures = add(section, "div", "", "figures"), key = add(section, "div", "", "key");
  for (const [text, colour] of keyEntries(r)) add(key, "span", text).style.color = colour;
  return { result: r, heading, figures };
}

// Change the `timeView`, and draw the charts again.
function change(options = {}) {
  Object.assign(timeView, options);
  [0, 1].forEach((k) => {
    const field = find(`#date-${k}`);
    if (field && field !== document.activeElement) field.value = isoDate(timeView.span[k] - k * 1e-6);
  });
  const room = find("#station").clientWidth, width = Math.floor(room < 700 ? room : room / 2);
  for (const { result, figures } of panels) {
    const isOneRow = room >= 1200 && !result.segments.length && result.spectrum;
    const [timeWidth, noiseWidth] = isOneRow ? [0.3, 0.2].map((share) => Math.floor(share * room)) : [width, width];
    const marks = chosen.messages.map((message, k) => ({ ...message, number: k + 1 })).filter((m) => m.span && m.components.includes(result.component));
    figures.replaceChildren();
    const plots = result.kept ? [false, true].map((residuals) => drawSeries(figures, timeWidth, result, residuals, timeView, marks)) : [];
    if (result.segments.length) plots.push(drawRates(figures, timeWidth, result, timeView));
    for (const plot of plots) zoomOnDrag(plot, (span) => { document.activeElement.blur(); change({ span }); });
    const share = result.segments.length && room >= 1200 ? Math.floor(room / 4) : noiseWidth;
    if (result.wavelet.variance.length) drawWavelet(figures, share, result);
    if (result.spectrum) drawSpectrum(figures, share, result);
  }
}

function goTo(heading) {
  heading.focus({ preventScroll: true });
  heading.scrollIntoView({ block: "start" });
}
