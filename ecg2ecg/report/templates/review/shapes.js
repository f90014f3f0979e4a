// A card for each shape of beat: its median beat over the calibration's, and its measurements.

const CARD = { cell: 30, row: 30, speed: 25, gain: 10 };

// Each with the difference from the calibration at which it stands out.
const MEASUREMENTS = [
  { key: "qrs_ms", label: "QRS duration", unit: " ms", notable: 20 },
  { key: "axis_deg", label: "Frontal axis", unit: "°", notable: 30 },
  { key: "v1_pattern", label: "Pattern in V1" },
  { key: "transition", label: "Precordial transition" },
  { key: "qt_ms", label: "QT", unit: " ms", notable: 40 },
];
const NOTABLE_ST_MV = 0.1;

function drawCards(onFollow) {
  const overlay = $("#overlay")?.checked;
  $("#cards").replaceChildren(...data.shapes.map((shape) => card(shape, overlay && shape.calibration, onFollow)));
  if (!data.shapes.length) $("#cards").append("No beat was found.");
}

function card(shape, overlay, onFollow) {
  const episodes = data.episodes.filter((episode) => shape.name in episode.shapes);
  const origin = shape.calibrated ? "the calibration held it"
    : shape.changed ? `like a calibrated shape, but with a changed ${shape.changed}` : "not in the calibration";
  const reachable = episodes.some((episode) => eventsOf(episode, "beats").some(([, name]) => name === shape.name));
  const rough = !shape.calibrated && !shape.doubt && shape.changed !== "ST-T"
    && html("p", { class: "note" }, "The model never saw this QRS complex and draws it from the inputs, so these values are rough.");
  const undrawn = shape.changed && !data.followed.includes("ST-T")
    && callout("fair", "Only the electrograms show this change. The true ST level may lie far from the grey one.");
  return html(
    "article", { class: "card", "data-shape": shape.name, style: `--tone: ${shapeColour(shape.name)}` },
    html(
      "div", { class: "controls" },
      html("h3", {}, html("span", { class: "chip" }, shape.name), ` ${counted(shape.count, "beat")}`,
        data.episodes.length > 1 && ` in ${counted(episodes.length, "episode")}`, `: ${origin}`),
      reachable && html("button", { onclick: () => onFollow(shape.name) }, "Go to its beats"),
    ),
    html("figure", {}, medianBeat(shape, overlay)),
    html("div", { class: "values" }, measurementTable(shape), stTable(shape), reasons(shape), rough, undrawn),
  );
}

/** The leads in two rows of six, and the electrograms beneath them. */
function medianBeat(shape, overlay) {
  const columns = clamp(Math.max(data.leads.length, data.inputs.length), 2, 6);
  const [ecgRows, egmRows] = [data.leads, data.inputs].map((names) => Math.ceil(names.length / columns));
  const [width, ecgHeight] = [columns * CARD.cell, ecgRows * CARD.row];
  const tallest = (beats) => Math.max(1, ...beats.flat().map(Math.abs)) / 1000;
  const isTall = ({ ecg }) => tallest(ecg) > 2.5 || tallest(ecg.slice(0, columns)) > 1.5;
  const gain = isTall(shape) || (overlay && isTall(overlay)) ? CARD.gain / 2 : CARD.gain;
  const cell = (kind, channel, top, rowHeight, mmPerMillivolt, label, parts) => {
    const [left, baseline] = [(channel % columns) * CARD.cell, top + (Math.floor(channel / columns) + 0.5) * rowHeight];
    const x = (time) => left + 4 + (time - data.beatTimes.first) * CARD.speed;
    const y = (microvolts) => baseline - clamp(mmPerMillivolt * microvolts / 1000, -rowHeight, rowHeight);
    const path = (beat, style, from = -1, to = 1) => svg("path", {
      class: style, d: tracePath({ start: data.beatTimes.first, rate: data.beatTimes.rate, values: beat[kind][channel] }, from, to, x, y),
    });
    const name = write(left + 1, baseline - rowHeight / 2 + 3.5, label, "lead");
    return [parts.map((part) => path(shape, ...part)), overlay && path(overlay, "compared"), name];
  };
  const electrograms = data.inputs.map((name, channel) => {
    const millivolts = roundScale(tallest([shape.egm[channel], shape.calibration?.egm[channel] ?? []]) / 2.8);
    return [
      cell("egm", channel, ecgHeight, CARD.row, 5 / millivolts, shortened(name, 14), [["own"]]),
      write((channel % columns + 1) * CARD.cell - 1, ecgHeight + CARD.row * (Math.floor(channel / columns) + 1) - 0.5, `${millivolts} mV/5 mm`, "quiet", "end"),
    ];
  });
  const height = ecgHeight + CARD.row * egmRows;
  return sheet(
    width, height + 4, `The median beat of shape ${shape.name}`,
    grid(0, 0, width, ecgHeight),
    data.leads.map((lead, channel) => cell("ecg", channel, 0, CARD.row, gain, lead, colouredParts(shape))),
    electrograms,
    write(1, height + 3, `${CARD.speed} mm/s · ${gain} mm/mV · grey: ${shape.doubt ? "not to be believed" : "not measured"}`, "quiet"),
  );
}

/** Return the style, start and stop of each part of a median beat. A segment that the inputs hardly see is grey. */
function colouredParts({ doubt, measurements }) {
  if (doubt) return [["doubted"]];
  const halfQrs = measurements.qrs_ms[0] / 2000;
  const [from, to] = [data.followed.includes("P") ? -1 : -halfQrs, data.followed.includes("ST-T") ? 1 : halfQrs];
  return [["doubted", -1, from], ["doubted", to, 1], ["drawn", from, to]];
}

function measurementTable(shape) {
  const shown = (value, unit) => (value ?? null) === null ? "–" : unit ? signed(value, 0) + unit : value;
  const rows = MEASUREMENTS.map(({ key, label, unit, notable }) => html(
    "tr", {}, html("th", { scope: "row" }, label),
    valueCell(shape, key, (value) => shown(value, unit), notable),
    html("td", {}, shown(shape.calibration?.values[key], unit)),
  ));
  const cycle = (beat) => html("td", {}, shown(beat?.cycle ? 1000 * beat.cycle : null, " ms"));
  return html(
    "table", {},
    html("thead", {}, html("tr", {}, ["", `Shape ${shape.name}`, "Calibration"].map((words) => html("th", {}, words)))),
    html("tbody", {}, rows, html("tr", {}, html("th", { scope: "row" }, "Time to the next beat"), cycle(shape), cycle(shape.calibration))),
  );
}

function stTable(shape) {
  const keys = data.leads.map((lead) => `st_${lead}_mv`);
  if (keys.every((key) => shape.measurements[key][0] === null)) return null;
  const shown = (value) => (value ?? null) === null ? "–" : signed(value, 2);
  const row = (label, cells) => html("tr", {}, html("th", {}, label), cells);
  return html("div", { class: "scroll" }, html(
    "table", { class: "st" },
    html("thead", {}, row("ST, mV", data.leads.map((lead) => html("th", {}, lead)))),
    html(
      "tbody", {},
      row(shape.name, keys.map((key) => valueCell(shape, key, shown, NOTABLE_ST_MV))),
      row("Calib.", keys.map((key) => html("td", {}, shown(shape.calibration?.values[key])))),
    ),
  ));
}

function valueCell(shape, key, shown, notable) {
  const [value, reason] = shape.measurements[key];
  if (value === null) return html("td", { class: "withheld", title: reason }, "withheld");
  const difference = Math.abs(value - (shape.calibration?.values[key] ?? NaN));
  const differs = (key === "axis_deg" ? Math.min(difference, 360 - difference) : difference) >= notable;
  return html("td", { class: differs ? "differs" : null }, shown(value));
}

/** Each reason why something is withheld, once. */
function reasons(shape) {
  const labels = new Map();
  for (const [key, [, reason]] of Object.entries(shape.measurements)) {
    const label = MEASUREMENTS.find((one) => one.key === key)?.label ?? "ST level";
    if (reason) labels.set(reason, new Set(labels.get(reason)).add(label));
  }
  return [...labels].map(([reason, names]) => html(
    "p", { class: "note" }, `${names.size > MEASUREMENTS.length ? "All" : [...names].join(", ")} withheld: ${reason}.`,
  ));
}
