// An episode's signals, unpacked only when it is opened. ecg2ecg/follow_up/strips.py packs them.

/** Return a trace for each channel: `{start, rate, values}` in mV, with NaN in its gaps. */
async function unpack({ data: text, rate, steps, gaps }, start) {
  const deflated = new Blob([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]);
  const inflating = deflated.stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(inflating).arrayBuffer());
  const half = bytes.length / 2;
  const samples = half / steps.length;
  return steps.map((step, channel) => {
    const values = new Float32Array(samples);
    for (let index = 0, slope = 0, level = 0; index < samples; index++) {
      const at = channel * samples + index;
      const code = bytes[at] | (bytes[half + at] << 8);
      slope = toInt16(slope + ((code >> 1) ^ -(code & 1)));
      level = toInt16(level + slope);
      values[index] = level * step;
    }
    for (const [from, to] of gaps[channel]) values.fill(NaN, Math.round(from * rate), Math.round(to * rate));
    return { start, rate, values };
  });
}

const toInt16 = (value) => (value << 16) >> 16;
const unpackStrip = async ({ start, stop, ecg, egm }) => ({ start, stop, ecg: await unpack(ecg, start), egm: await unpack(egm, start) });
let inView = new Map(); // Strips stay unpacked while they are in view.

/** Return `{start, stop, ecg, egm}` for each strip of the episode that overlaps a span. */
function signalsBetween(episode, from, to) {
  const strips = episode.strips.filter((strip) => strip.start < to && strip.stop > from);
  inView = new Map(strips.map((strip) => [strip, inView.get(strip) ?? unpackStrip(strip)]));
  return Promise.all(inView.values());
}

/** Return an episode's `beats`, `rows` or `markers`. Each is an array that begins with its time. */
function eventsOf(episode, kind, from = -Infinity, to = Infinity) {
  return episode.strips.flatMap((strip) => strip[kind]).filter(([time]) => time >= from && time < to);
}

/** Cut a span into parts with one flag each: every moment has that of the row nearest to it. */
function flaggedSpans(episode, from, to) {
  const rows = eventsOf(episode, "rows");
  const spans = [];
  rows.forEach(([time, reason, changed], index) => {
    const start = Math.max(index ? (rows[index - 1][0] + time) / 2 : from, from);
    const stop = Math.min(index + 1 < rows.length ? (time + rows[index + 1][0]) / 2 : to, to);
    const flag = reason === "changed" ? `changed ${changed}` : reason;
    if (start >= stop) return;
    if (spans.at(-1)?.flag === flag) spans.at(-1).stop = stop;
    else spans.push({ start, stop, flag });
  });
  return spans.length ? spans : [{ start: from, stop: to, flag: "no beat" }];
}
