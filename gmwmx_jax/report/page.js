// The page's start, and the ways of opening a station.

function choose(site) {
  if (location.hash !== site.link) history.pushState(null, "", site.link);
  show(site);
  map?.reveal([site]);
  revealRow(site);
  goTo(find("#station h2"));
  hasJustOpened = true;
}

// Opening a station scrolls the page, so the rest of a double click would land on something else.
let hasJustOpened = false;
for (const type of ["mousedown", "click", "dblclick"]) {
  window.addEventListener(type, (event) => {
    if (event.detail < 2) hasJustOpened = false;
    else if (hasJustOpened) { event.preventDefault(); event.stopPropagation(); }
  }, { capture: true });
}

function followLink() {
  const site = sites.find(({ link }) => link === location.hash);
  if (site) choose(site);
  return site;
}

const chart = JSON.parse(find("#chart").textContent), map = chart && buildMap(chart, choose);
find("#map").hidden = !map;
buildTable(choose);
filter();
map?.draw();
find("#search").oninput = find("#status").onchange = () => { const found = filter(); map?.reveal(found); };
find("#search").onkeydown = ({ key, target }) => {
  if (key !== "Enter") return;
  const found = filter(), named = found.filter((site) => site.name.toLowerCase() === target.value.trim().toLowerCase());
  if (found.length === 1 || named.length === 1) choose(named[0] ?? found[0]);
};
if (!followLink() && sites.length) { show(sites.find((site) => site.series.length) ?? sites[0]); map?.draw(); }
window.onhashchange = followLink;
let drawnWidth = window.innerWidth;  // a phone's height changes as it scrolls
window.onresize = () => {
  if (drawnWidth === window.innerWidth) return;
  drawnWidth = window.innerWidth;
  map?.draw();
  change();
};
