// The page's data, and the making of elements. Text only ever becomes a text node, never markup.

const $ = (selector) => document.querySelector(selector);
const data = JSON.parse($("#data").textContent);

const USUAL_COLOURS = ["#55606e", "#2f7468", "#6b6a3a"];
const OTHER_COLOURS = ["#c24a00", "#8a3fb0", "#b8860b", "#c2185b", "#00798c", "#5b4bd1"];

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== null) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Calibrated shapes get quiet colours, and the others loud ones. */
function shapeColour(name) {
  const shape = data.shapes.find((one) => one.name === name);
  if (!shape) return "#8d949c";
  const colours = shape.calibrated ? USUAL_COLOURS : OTHER_COLOURS;
  return colours[data.shapes.filter((one) => one.calibrated === shape.calibrated).indexOf(shape) % colours.length];
}

const callout = (tone, words) => html("p", { class: `callout ${tone}` }, words);
const clamp = (value, least, most) => Math.max(least, Math.min(value, most));
const percent = (share) => `${Math.round(100 * share)} %`;
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const signed = (value, digits) => value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−");

/** Shorten a text in the middle, since file names differ most at their ends. */
function shortened(text, length) {
  return text.length <= length ? text : `${text.slice(0, length / 2 - 1)}…${text.slice(-length / 2)}`;
}
