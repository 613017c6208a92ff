// The map: longitude and latitude, stretched to be true at the network's middle.

function buildMap(chart, choose) {
  const canvas = find("#map canvas"), pen = canvas.getContext("2d"), mode = find("#view");
  const placed = sites.filter((site) => site.place), shapes = chart.coast.map(([kind, xs, ys]) => [kind, unpack(xs), unpack(ys)]);
  const view = { zoom: 1, x: chart.centre[0], y: chart.centre[1], arrows: 1 };
  let width, height, scale;  // pixels, and pixels for a degree of latitude
  const toX = (x) => width / 2 + (x - view.x) * scale / chart.stretch, toY = (y) => height / 2 - (y - view.y) * scale;
  const rate = (site, name) => site.series.find((r) => r.component === name);
  const shown = () => placed.filter((site) => !site.row.hidden && (mode.value === "vertical" ? rate(site, "up") : rate(site, "east") && rate(site, "north")));
  const colour = (v) => chart.palette[Math.round((Math.max(-1, Math.min(1, v / chart.limit)) + 1) / 2 * (chart.palette.length - 1))];
  const stroke = (strokeStyle, lineWidth) => Object.assign(pen, { strokeStyle, lineWidth }).stroke();
  const fill = (fillStyle) => Object.assign(pen, { fillStyle }).fill();
  const write = (text, x, y, textAlign = "left", fillStyle = "#222") => Object.assign(pen, { textAlign, fillStyle }).fillText(text, x, y);
  const degrees = (v, sides) => `${+Math.abs(v).toFixed(4)}°${sides[+(v < 0)]}`;
  const circle = (x, y, radius) => { pen.beginPath(); pen.arc(x, y, radius, 0, 7); };

  function arrow(x, y, dx, dy) {
    const angle = Math.atan2(dy, dx), head = Math.min(7, Math.hypot(dx, dy) / 2);
    pen.beginPath();
    pen.moveTo(x, y);
    for (const turn of [-0.4, 0.4]) {
      pen.lineTo(x + dx, y + dy);
      pen.lineTo(x + dx - head * Math.cos(angle + turn), y + dy - head * Math.sin(angle + turn));
    }
    stroke(DATA, 1.4);
  }

  // The view stays inside the box for which there are coasts.
  function measure() {
    [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const [low, high] = chart.box, fitted = Math.min(width * chart.stretch / chart.size[0], height / chart.size[1]);
    view.zoom = Math.max(0.5, Math.min(view.zoom, 500));
    scale = fitted * view.zoom;
    const keep = (v, k, half) => 2 * half > high[k] - low[k] ? (low[k] + high[k]) / 2 : Math.max(low[k] + half, Math.min(v, high[k] - half));
    [view.x, view.y] = [keep(view.x, 0, width / 2 / scale * chart.stretch), keep(view.y, 1, height / 2 / scale)];
  }

  function drawGround() {
    const [low, high] = chart.box;
    pen.beginPath();
    pen.rect(toX(low[0]), toY(high[1]), toX(high[0]) - toX(low[0]), toY(low[1]) - toY(high[1]));
    fill(WATER);
    // Outlines go under the fills, which hides the seams at the date line.
    for (const isOutline of [true, false]) for (const [kind, xs, ys] of shapes) {
      pen.beginPath();
      xs.forEach((x, i) => pen.lineTo(toX(x), toY(ys[i])));
      if (kind === "border") stroke("#ccc", 0.7);
      else if (isOutline) stroke(FAINT, 1.4);
      else fill(kind === "land" ? LAND : WATER);
    }
    const [across, down] = [width / 2 / scale * chart.stretch, height / 2 / scale];
    const line = (...ends) => { pen.beginPath(); pen.moveTo(ends[0], ends[1]); pen.lineTo(ends[2], ends[3]); stroke("#0001", 1); };
    for (const x of ticks([view.x - across, view.x + across], false, width / 110)) {
      line(toX(x), 0, toX(x), height);
      write(degrees((x + 900) % 360 - 180, "EW"), toX(x), height - 8, "center", "#666");
    }
    for (const y of ticks([view.y - down, view.y + down]).filter((y) => Math.abs(y) <= 90 && toY(y) < height - 22)) {
      line(0, toY(y), width, toY(y));
      write(degrees(y, "NS"), 3, toY(y), "left", "#666");
    }
  }

  function drawNames(list) {
    const boxes = [];
    for (const site of list.length > 400 ? [] : list) {
      const name = site.name.slice(0, 16), size = pen.measureText(name).width;
      const isLeft = mode.value === "horizontal" && rate(site, "east").velocity > 0;
      const x = toX(site.place[0]) + (isLeft ? -size - 6 : 8), y = toY(site.place[1]);
      if (boxes.some(([a, b, c]) => x < a + c + 3 && a < x + size + 3 && Math.abs(y - b) < 13)) continue;
      boxes.push([x, y, size]);
      write(name, x, y);
    }
  }

  function drawKey(pixels) {
    pen.beginPath();
    pen.rect(width - 196, 6, 190, 44);
    fill("#fffd");
    if (mode.value === "horizontal") {
      const key = ticks([0, 150 / pixels], false, 3)[1];
      arrow(width - 186, 19, key * pixels, 0);
      return write(`${+key.toPrecision(3)} mm/yr, 95% ellipses`, width - 186, 38);
    }
    chart.palette.forEach((fillStyle, k, all) => Object.assign(pen, { fillStyle }).fillRect(width - 186 + 170 * k / all.length, 13, 170 / all.length + 1, 12));
    write(`≤ −${chart.limit}`, width - 186, 38);
    write("up, mm/yr", width - 101, 38, "center");
    write(`≥ +${chart.limit}`, width - 16, 38, "right");
  }

  function draw() {
    measure();
    const ratio = window.devicePixelRatio, pixels = chart.arrow * scale / Math.sqrt(view.zoom) * view.arrows;  // for 1 mm/yr
    Object.assign(canvas, { width: width * ratio, height: height * ratio });
    pen.scale(ratio, ratio);
    Object.assign(pen, { font: "11px sans-serif", textBaseline: "middle", lineJoin: "round" });
    drawGround();
    const list = shown().filter(({ place }) => Math.abs(toX(place[0]) - width / 2) < width && Math.abs(toY(place[1]) - height / 2) < height);
    for (const site of list) {
      const [x, y] = [toX(site.place[0]), toY(site.place[1])], isVertical = mode.value === "vertical";
      circle(x, y, isVertical ? (list.length > 400 ? 3 : 6) : 2.5);
      fill(isVertical ? colour(rate(site, "up").velocity) : site.status === "ok" ? DATA : OUTLIER);
      if (isVertical) { stroke("#222", site.status === "ok" ? 0.7 : 2.4); continue; }
      const [east, north] = [rate(site, "east"), rate(site, "north")], [dx, dy] = [east.velocity * pixels, -north.velocity * pixels];
      pen.setLineDash(east.no_single_velocity ? [4, 3] : []);
      arrow(x, y, dx, dy);
      pen.beginPath();
      pen.ellipse(x + dx, y + dy, site.ellipse[0] * pixels, site.ellipse[1] * pixels, 0, 0, 7);
      stroke(MODEL, 0.8);
      pen.setLineDash([]);
    }
    drawNames(list);
    if (chosen?.place) { circle(toX(chosen.place[0]), toY(chosen.place[1]), 9); stroke("#000", 2); }
    drawKey(pixels);
    for (const hint of document.querySelectorAll("#map [data-view]")) hint.hidden = hint.dataset.view !== mode.value;
  }

  function zoom(factor, x = width / 2, y = height / 2) {
    const before = scale;
    view.zoom *= factor;
    measure();
    view.x += (x - width / 2) * chart.stretch * (1 / before - 1 / scale);
    view.y -= (y - height / 2) * (1 / before - 1 / scale);
    draw();
  }

  function nearest(event) {
    const [x, y] = within(canvas, event), distance = ({ place }) => Math.hypot(toX(place[0]) - x, toY(place[1]) - y);
    return shown().filter((site) => distance(site) < 16).sort((a, b) => distance(a) - distance(b))[0];
  }

  function move(dx, dy) {
    [view.x, view.y] = [view.x - dx / scale * chart.stretch, view.y + dy / scale];
    draw();
  }

  // If none of these stations is in view, go to the first.
  function reveal(wanted) {
    const places = wanted.map(({ place }) => place).filter(Boolean);
    const isInView = ([x, y]) => Math.abs(toX(x) - width / 2) < width / 2 - 20 && Math.abs(toY(y) - height / 2) < height / 2 - 20;
    measure();
    if (places.length && !places.some(isInView)) [view.x, view.y] = places[0];
    draw();
  }

  // One finger or the mouse moves the map, and two fingers also zoom it.
  const pointers = new Map();
  let travelled = 0;
  canvas.onpointerdown = (event) => {
    if (!pointers.size) travelled = 0;
    pointers.set(event.pointerId, within(canvas, event));
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onpointermove = (event) => {
    const last = pointers.get(event.pointerId), [x, y] = within(canvas, event);
    if (!last) { canvas.title = nearest(event)?.name ?? ""; canvas.style.cursor = canvas.title ? "pointer" : "grab"; return; }
    const other = [...pointers.values()].find((point) => point !== last), from = ([a, b]) => Math.hypot(a - other[0], b - other[1]) || 1;
    pointers.set(event.pointerId, [x, y]);
    travelled += Math.hypot(x - last[0], y - last[1]);
    if (other) zoom(from([x, y]) / from(last), ...other);
    else move(x - last[0], y - last[1]);
  };
  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
    const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
    if (!(step || factor) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    if (step) move(...step);
    else zoom(factor);
  };
  canvas.onclick = (event) => { if (travelled < 5 && nearest(event)) choose(nearest(event)); };
  canvas.ondblclick = (event) => zoom(2, ...within(canvas, event));
  // A plain wheel scrolls the page, so that the map is no trap. A pinch arrives with ctrlKey.
  canvas.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.25 : 0.8, ...within(canvas, event));
  };
  find("#zoom-in").onclick = () => zoom(2);
  find("#zoom-out").onclick = () => zoom(0.5);
  find("#reset").onclick = () => { Object.assign(view, { zoom: 1, x: chart.centre[0], y: chart.centre[1] }); draw(); };
  find("#arrows").oninput = (event) => { view.arrows = 2 ** event.target.value; draw(); };
  for (const option of [...mode.options]) if (!chart.views.includes(option.value)) option.remove();
  mode.onchange = draw;
  return { draw, reveal, locate: ({ place }) => [toX(place[0]), toY(place[1])] };
}
