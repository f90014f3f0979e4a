// Calipers: two legs on the paper, which are dragged or moved with the arrow keys.

class Calipers {
  /** Each leg is `{time, millivolts}`, so that it stays on its wave at any speed and gain. Null while they are put away. */
  legs = null;
  #track = 0; // the index of the row of leads, or the electrogram, that they measure

  constructor(view) {
    this.view = view;
  }

  /** Put them on the first interval between beats that is in view. */
  open() {
    const { episode, start, speed } = this.view;
    const beats = eventsOf(episode, "beats", start, start + PAPER.span / speed).map(([time]) => time);
    const times = beats.length > 1 ? beats.slice(0, 2) : [start + 25 / speed, start + 50 / speed];
    this.legs = times.map((time) => ({ time, millivolts: 0 }));
    this.#track = 0;
  }

  /** Take the leg under a point of the paper, or begin a new measurement there. Return what follows the drag. */
  grab(point) {
    const near = this.#points.findIndex(({ x, y }) => Math.hypot(x - point.x, y - point.y) < 4);
    if (near < 0) this.#place([point, point]);
    return (next) => this.#move(near < 0 ? 1 : near, next);
  }

  #move(index, { x, y }) {
    this.#place(this.#points.with(index, { x: clamp(x, PAPER.left, PAPER.left + PAPER.span), y: Math.max(y, PAPER.top) }));
    this.draw();
  }

  /** Put the legs on two points. Their middle chooses the track, since a tall wave reaches into the next one. */
  #place(points) {
    const { start, speed } = this.view;
    const { tracks } = arrange(this.view);
    this.#track = Math.max(tracks.findLastIndex(({ top }) => top <= (points[0].y + points[1].y) / 2), 0);
    const { baseline, gain } = tracks[this.#track];
    this.legs = points.map(({ x, y }) => ({ time: start + (x - PAPER.left) / speed, millivolts: (baseline - y) / gain }));
  }

  get #points() {
    const { start, speed } = this.view;
    const { baseline, gain } = arrange(this.view).tracks[this.#track];
    return this.legs.map(({ time, millivolts }) => ({ x: PAPER.left + (time - start) * speed, y: baseline - gain * millivolts }));
  }

  /** The interval, its rate and the height. An electrogram is named, since each has a scale of its own. */
  get reading() {
    const [first, second] = this.legs;
    const { input } = arrange(this.view).tracks[this.#track];
    const seconds = Math.abs(second.time - first.time);
    const millivolts = second.millivolts - first.millivolts;
    return [
      `${Math.round(1000 * seconds)} ms`,
      seconds >= 0.15 && `${Math.round(60 / seconds)}/min`,
      Math.abs(millivolts) >= 0.005 && `${signed(millivolts, 2)} mV${input ? ` in ${input}` : ""}`,
    ].filter(Boolean).join(" · ");
  }

  /** Draw them on the strip, and keep the keyboard's focus on the leg that has it. */
  draw(focused = this.focusedLeg) {
    const strip = $("#paper svg");
    strip?.querySelector(".caliper")?.remove();
    $("#reading").value = this.legs && strip ? this.reading : "";
    if (!this.legs || !strip) return;
    const [{ x: x1, y: y1 }, { x: x2, y: y2 }] = this.#points;
    const bottom = strip.viewBox.baseVal.height - PAPER.footing;
    const handles = this.#points.map(({ x, y }, index) => svg("circle", {
      cx: x, cy: y, r: 2.2, tabindex: 0, role: "slider", "aria-label": `Caliper leg ${index + 1}`,
      "aria-valuenow": this.legs[index].time.toFixed(3), "aria-valuetext": this.reading,
      onkeydown: (event) => this.nudge(index, event),
    }));
    strip.append(svg(
      "g", { class: "caliper" },
      svg("path", { d: `M${x1} ${PAPER.top}V${bottom}M${x2} ${PAPER.top}V${bottom}M${x1} ${y1}H${x2}M${x2 - 3} ${y2}h6` }),
      handles,
      write(clamp((x1 + x2) / 2, 40, 235), Math.min(y1, y2) - 3.5, this.reading, null, "middle"),
    ));
    handles[focused]?.focus({ preventScroll: true });
  }

  get focusedLeg() {
    return [...document.querySelectorAll(".caliper circle")].indexOf(document.activeElement);
  }

  /** An arrow moves a leg by a tenth of a millimetre, or with Shift by a whole one. */
  nudge(index, event) {
    const direction = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!direction) return;
    event.preventDefault();
    event.stopPropagation();
    const step = event.shiftKey ? 1 : 0.1;
    const { x, y } = this.#points[index];
    this.#move(index, { x: x + step * direction[0], y: y + step * direction[1] });
  }
}
