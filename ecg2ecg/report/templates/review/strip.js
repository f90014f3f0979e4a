// One strip of an episode: its heading, the beats, the ECG, the electrograms and the device's markers.
// It is at most 189 mm tall, so that it fits A4 and US Letter sideways.

const PAPER = { width: 272, left: 21, span: 250, top: 19, tallest: 150, footing: 13 };

/**
 * Return the strip as an SVG element.
 * `view` has the `episode`, its `start`, the `layout`, `speed` (mm/s), `gain` (mm/mV) and a time to `focus`.
 */
function drawStrip(view, signals) {
  const { episode, start, speed } = view;
  const stop = Math.min(start + PAPER.span / speed, episode.stop);
  const frame = { ...view, stop, signals, x: (time) => PAPER.left + (time - start) * speed };
  const flags = flaggedSpans(episode, start, stop);
  const markers = eventsOf(episode, "markers", start, stop);
  const { tracks, egmTop, markerTop } = arrange(view);
  const bottom = markerTop + (eventsOf(episode, "markers").length ? 7 : 0);
  return sheet(
    PAPER.width, bottom + PAPER.footing, `ECG of ${episode.name}`,
    grid(PAPER.left, PAPER.top, PAPER.span, egmTop - PAPER.top),
    drawTimeAxis(frame, egmTop, bottom),
    drawFocus(frame, bottom),
    drawHeading(frame, flags),
    drawBeats(frame, flags),
    drawLeads(frame, tracks.filter((track) => track.leads), flags, markers),
    drawElectrograms(frame, tracks.filter((track) => track.input)),
    drawMarkers(frame, markers, markerTop),
    drawFooting(frame, bottom + 8),
  );
}

/**
 * Share the paper's height out among `tracks`: first the rows of `leads`, then each `input`.
 * A track has a `top`, a `baseline` and a `gain` in mm/mV.
 */
function arrange(view) {
  const rows = leadRows(view);
  const height = Math.min(15, 45 / data.inputs.length);
  const ecgHeight = 5 * Math.floor(Math.min(PAPER.tallest - height * data.inputs.length, 20 + 30 * rows.length) / 5);
  const spacing = (ecgHeight - 8) / rows.length; // This leaves 4 mm more at either edge.
  const ecg = rows.map((leads, row) => {
    const top = PAPER.top + 4 + row * spacing;
    return { leads, top, baseline: top + spacing / 2, gain: view.gain };
  });
  const egmTop = PAPER.top + ecgHeight;
  const egm = data.inputs.map((input, channel) => {
    const tallest = Math.max(1e-3, ...view.episode.strips.map((strip) => strip.heights[channel]));
    const [top, scale] = [egmTop + channel * height, roundScale(5 * tallest / (0.75 * height))];
    return { input, top, height, baseline: top + height / 2, gain: 5 / scale, scale };
  });
  return { tracks: [...ecg, ...egm], egmTop, markerTop: egmTop + height * egm.length };
}

/** Return, for each row of the paper, the leads that follow one another in it. */
function leadRows({ layout }) {
  if (layout === "all") return data.leads.map((lead) => [lead]);
  return [...[0, 1, 2].map((row) => STANDARD_COLUMNS.map((column) => column[row])), ["II"]];
}

function drawHeading({ episode, start, stop, signals }, flags) {
  const believed = flags.reduce((sum, span) => sum + (span.flag ? 0 : span.stop - span.start), 0) / (stop - start);
  const trust = data.verdict === "poor" ? "the model is poor: do not rely on this ECG" : `${percent(believed)} of this strip can be believed`;
  const summary = signals.length ? ` · ${describeRate(episode, start, stop, signals)} · ${trust}` : "";
  return [
    write(1, 4, shortened(episode.name, 50), "heading"),
    write(271, 4, `${start.toFixed(1)}–${stop.toFixed(1)} s${summary}`, null, "end"),
    write(1, 8, shortened(`In this episode: ${describe(episode)}`, 200), "quiet"),
  ];
}

/** Return the mean rate. Where it would hide a long time without a beat, give that time instead. */
function describeRate(episode, start, stop, signals) {
  const times = eventsOf(episode, "beats", start, stop).map(([time]) => time);
  const edges = [Math.max(start, signals[0].start), ...times, Math.min(stop, signals.at(-1).stop)];
  const longest = Math.max(...edges.slice(1).map((time, index) => time - edges[index]));
  if (longest >= 2 || times.length < 2) return `${counted(times.length, "beat")}, none counted for ${longest.toFixed(1)} s`;
  return `mean rate ${Math.round(60 * (times.length - 1) / (times.at(-1) - times[0]))}/min`;
}

/** Each beat's shape, the intervals between them in ms, the reason of each flag, and the findings' marks. */
function drawBeats({ episode, start, stop, speed, x }, flags) {
  const beats = eventsOf(episode, "beats", start, stop);
  const letters = beats.filter(([, shape]) => shape).map(([time, shape]) => svg(
    "g", { class: "beat", "data-shape": shape },
    svg("rect", { x: x(time) - 1.4, y: 10.4, width: 2.8, height: 3.6, rx: 0.7, fill: shapeColour(shape) }),
    write(x(time), 13.15, shape.length > 1 ? "?" : shape, "letter", "middle"),
  ));
  const intervals = beats.slice(1).map(([time], index) => {
    const interval = time - beats[index][0];
    return interval * speed > 7 && write(x(time - interval / 2), 13.1, Math.round(1000 * interval), "quiet interval", "middle");
  });
  const reasons = flags.filter((span) => span.flag).map((span) => [
    svg("rect", { x: x(span.start), y: 18, width: (span.stop - span.start) * speed, height: 0.8, fill: "#c24a00" }),
    (span.stop - span.start) * speed > 1.25 * span.flag.length && write(x(span.start) + 0.3, 17.3, span.flag, "flag"),
  ]);
  const marks = episode.findings.flatMap((finding) => finding.marks).filter((time) => time >= start && time < stop)
    .map((time) => write(x(time), PAPER.top + 3.5, "✕", "mark", "middle"));
  return [write(1, 13.1, "shape, RR ms", "quiet"), letters, intervals, reasons, marks];
}

function drawLeads({ start, stop, gain, signals, x }, rows, flags, markers) {
  const paces = markers.filter(([, label]) => label.endsWith("P"));
  const paths = { drawn: "", doubted: "", spike: "", measured: "" };
  const labels = rows.map(({ leads, baseline }, row) => {
    const y = (millivolts) => baseline - gain * millivolts;
    const seconds = (stop - start) / leads.length;
    if (rows.length <= 4 || row === rows.length - 1) paths.measured += `M12 ${baseline}h1.5v${-gain}h5v${gain}h1.5`;
    for (const [time] of paces) paths.spike += `M${x(time)} ${baseline + 1}v-4.5`;
    return leads.map((lead, column) => {
      const [from, to] = [start + column * seconds, start + (column + 1) * seconds];
      for (const span of flags) {
        for (const { ecg } of signals) {
          const part = tracePath(ecg[data.leads.indexOf(lead)], Math.max(from, span.start), Math.min(to, span.stop), x, y);
          paths[span.flag || data.verdict === "poor" ? "doubted" : "drawn"] += part;
        }
      }
      if (!column) return write(1, baseline + 1, shortened(lead, 10), "lead");
      paths.measured += `M${x(from)} ${baseline - 3}v6`;
      return write(x(from) + 1, baseline - 6, lead, "lead");
    });
  });
  const leftOut = !signals.length && write(146, PAPER.top + 25, "This stretch is left out of the page.", "heading", "middle");
  return [Object.entries(paths).map(([style, d]) => svg("path", { class: style, d })), labels, leftOut];
}

function drawElectrograms({ start, stop, signals, x }, tracks) {
  return tracks.map(({ input, height, baseline, gain, scale }, channel) => {
    const y = (millivolts) => baseline - clamp(gain * millivolts, -0.9 * height, 0.9 * height);
    const d = signals.map(({ egm }) => tracePath(egm[channel], start, stop, x, y)).join("");
    return [
      svg("path", { class: "measured egm", d }),
      write(1, baseline, shortened(input, 12), "lead"),
      height > 6 && write(1, baseline + 3, `${scale} mV/5 mm`, "quiet"),
    ];
  });
}

/** Atrial markers stand above the line and ventricular ones beneath, as on a programmer. */
function drawMarkers({ x }, markers, top) {
  const line = top + 3.5;
  return markers.length > 0 && [
    write(1, line + 1, "markers", "quiet"),
    markers.map(([time, label]) => {
      const [atrial, paced] = [label.startsWith("A"), label.endsWith("P")];
      return [
        svg("path", { class: paced ? "spike" : "measured", d: `M${x(time)} ${line}v${atrial ? -2.6 : 2.6}` }),
        write(x(time) + 0.4, line + (atrial ? -0.7 : 2.6), label, "quiet marker"),
      ];
    }),
    svg("path", { class: "bold", d: `M${PAPER.left} ${line}h${PAPER.span}` }),
  ];
}

function drawTimeAxis({ start, stop, x }, top, bottom) {
  const seconds = Array.from({ length: Math.floor(stop) - Math.ceil(start) + 1 }, (_, index) => Math.ceil(start) + index);
  return [
    svg("path", { class: "bold", d: seconds.map((second) => `M${x(second)} ${top}V${bottom + 1}`).join("") }),
    seconds.map((second) => write(x(second), bottom + 3.6, `${second} s`, "quiet", x(second) > 267 ? "end" : "middle")),
  ];
}

function drawFocus({ focus, start, stop, speed, x }, bottom) {
  if (focus === null || focus < start || focus > stop) return null;
  return svg("rect", { class: "focus", x: x(focus - 0.12), y: 10, width: 0.24 * speed, height: bottom - 10 });
}

/** The scales, the key to the colours and the model, so that a printed sheet explains itself. */
function drawFooting({ episode, speed, gain }, y) {
  const sampled = episode.strips.length ? ` · inputs at ${Number(episode.strips[0].rate.toFixed(1))} Hz` : "";
  const marked = episode.findings.map(({ kind, marks }) => marks.length ? ` · ✕ ${kind}` : "").join("");
  return [
    write(1, y, `${speed} mm/s · ${gain} mm/mV${sampled}`, "quiet"),
    write(271, y, `SYNTHESIZED: blue is believed, grey is not · MEASURED: black · purple: a pace${marked}`, "quiet", "end"),
    write(1, y + 3.5, `Model: ${shortened(data.model, 70)}. Verdict: ${data.verdict}. Evidence: ${data.evidence}.`, "quiet"),
    write(271, y + 3.5, data.unseen.length > 0 && `Drawn as at the calibration, and not measured: ${data.unseen.join(", ")}.`, "quiet", "end"),
  ];
}
