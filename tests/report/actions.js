// What a user does with the page. The outcome goes to the frame around it.
const names = () => [...document.querySelectorAll("tbody tr")].filter((r) => !r.hidden).map((r) => r.cells[0].textContent);
const set = (selector, value, event) => {
  find(selector).value = value;
  find(selector).dispatchEvent(new Event(event));
  return names();
};
const point = (element, type, [x, y]) => {
  const box = element.getBoundingClientRect();
  element.dispatchEvent(new PointerEvent(type, { clientX: box.left + x, clientY: box.top + y }));
};
const has = (canvas, red, green) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
  .some((v, i, all) => i % 4 === 0 && v === red && all[i + 1] === green);
const changes = (selector, action) => {
  const before = find(selector).toDataURL();
  action();
  return find(selector).toDataURL() !== before;
};

const seen = { all: names(), trouble }, ground = find("#map canvas");
document.querySelectorAll("th button")[2].click();
seen.sorted = names();
seen.failed = set("#status", "failed", "change");
set("#status", "ok warning failed", "change");
seen.found = set("#search", sites[1].name, "input");
set("#search", "", "input");
point(ground, "click", map.locate(sites[1]));
seen.title = find("h2").textContent;
seen.drawn = [...document.querySelectorAll("#station canvas")].map((canvas) => has(canvas, 0xcc, 0x33));

const apart = () => Math.abs(map.locate(sites[0])[0] - map.locate(sites[1])[0]), whole = apart();
seen.works = {
  "the map is as wide as the page": ground.clientWidth === find("#list").offsetWidth,
  "nothing sticks out": document.documentElement.scrollWidth <= document.documentElement.clientWidth,
  "land and water": has(ground, 0xf7, 0xf5) && has(ground, 0xe3, 0xee),
  "zoom": changes("#map canvas", () => find("#zoom-in").click()) && Math.abs(apart() / whole - 2) < 1e-6,
  "vertical rates": changes("#map canvas", () => set("#view", "vertical", "change")),
  "no trend": changes("canvas.series", () => find("#detrend").click()),
  "zoom in time": changes("canvas.series", () => {
    point(find("canvas.series"), "pointerdown", [100, 50]);
    point(find("canvas.series"), "pointerup", [200, 50]);
  }),
  "all years": changes("canvas.series", () => find("#all-years").click()),
};
seen.tried = Object.keys(seen.works);
parent.postMessage(JSON.stringify(seen), "*");
