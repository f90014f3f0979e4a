// ECG paper and what is drawn on it. The unit is the millimetre, from the top left corner.

const STANDARD_COLUMNS = [["I", "II", "III"], ["aVR", "aVL", "aVF"], ["V1", "V2", "V3"], ["V4", "V5", "V6"]];
const hasTwelveLeads = STANDARD_COLUMNS.flat().every((lead) => data.leads.includes(lead));

/** Return a drawing that has its true size wherever there is room. */
function sheet(width, height, label, ...children) {
  const size = { viewBox: `0 0 ${width} ${height}`, width: `${width}mm`, height: `${height}mm` };
  return svg("svg", { ...size, role: "group", "aria-label": label }, children);
}

function grid(left, top, width, height) {
  const lines = (step) => {
    let path = "";
    for (let x = 0; x <= width; x += step) path += `M${left + x} ${top}v${height}`;
    for (let y = 0; y <= height; y += step) path += `M${left} ${top + y}h${width}`;
    return path;
  };
  return [svg("path", { class: "fine", d: lines(1) }), svg("path", { class: "bold", d: lines(5) })];
}

function write(x, y, words, style = null, anchor = "start") {
  return svg("text", { x, y, class: style, "text-anchor": anchor }, words);
}

/** Return the path of a trace between two times. `x` maps a time and `y` a voltage onto the paper. */
function tracePath({ start, rate, values }, from, to, x, y) {
  const first = Math.max(Math.floor((from - start) * rate), 0);
  const last = Math.min(Math.ceil((to - start) * rate), values.length - 1);
  let path = "";
  for (let index = first, pen = "M"; index <= last; index++) {
    const missing = Number.isNaN(values[index]);
    if (!missing) path += `${pen}${x(start + index / rate).toFixed(2)} ${y(values[index]).toFixed(2)}`;
    pen = missing ? "M" : "L";
  }
  return path;
}

/** Return the roundest number of millivolts that is at least `least`: 1, 2 or 5 times a power of ten. */
function roundScale(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return Number((power * [1, 2, 5, 10].find((factor) => factor * power >= least)).toPrecision(1));
}
