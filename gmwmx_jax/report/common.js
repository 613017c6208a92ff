"use strict";
// Users' text only ever reaches the page through textContent, titles and canvases.
const sites = JSON.parse(document.getElementById("data").textContent);
const { DATA, MODEL, OUTLIER, FAINT, PROCESSES, LAND, WATER } = JSON.parse(document.getElementById("colours").textContent);
let chosen = null;
const find = (selector) => document.querySelector(selector);

function add(parent, tag, text = "", className = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  element.className = className;
  return element;
}

function within(element, event) {
  const box = element.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

// The least value, a step, the bytes of each count of steps, and those counts.
function unpack([low, step, size, text]) {
  const bytes = new DataView(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
  return Array.from({ length: bytes.byteLength / size }, (_, i) => low + step * (size === 2 ? bytes.getUint16(2 * i, true) : bytes.getUint32(4 * i, true)));
}
