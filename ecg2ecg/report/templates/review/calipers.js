// Calipers: two legs on the paper, which are dragged or moved with the arrow keys.

class Calipers {
  /** Each leg is `{time, y}`, so that it stays on its wave while the paper moves. Null while they are put away. */
  legs = null;

  constructor(view) {
    this.view = view;
  }

  /** Put them on the first interval between beats that is in view. */
  open() {
    const { episode, start, speed } = this.view;
    const beats = eventsOf(episode, "beats", start, start + PAPER.span / speed).map(([time]) => time);
    const times = beats.length > 1 ? beats.slice(0, 2) : [start + 25 / speed, start + 50 / speed];
    this.legs = times.map((time) => ({ time, y: PAPER.top + 20 }));
  }

  /** Take the leg under a point of the paper, or begin a new measurement there. Return that leg. */
  grab(point) {
    const near = this.legs.find((leg) => Math.hypot(this.x(leg) - point.x, leg.y - point.y) < 4);
    if (!near) this.legs = [this.legAt(point), this.legAt(point)];
    return near ?? this.legs[1];
  }

  legAt({ x, y }) {
    const { start, speed } = this.view;
    return { time: start + clamp(x - PAPER.left, 0, PAPER.span) / speed, y: Math.max(y, PAPER.top) };
  }

  x(leg) {
    return PAPER.left + (leg.time - this.view.start) * this.view.speed;
  }

  /** The interval, its rate, and the height in the ECG's millivolts. */
  get reading() {
    if (!this.legs) return "";
    const [first, second] = this.legs;
    const seconds = Math.abs(second.time - first.time);
    const millivolts = (first.y - second.y) / this.view.gain;
    return [
      `${Math.round(1000 * seconds)} ms`,
      seconds >= 0.15 && `${Math.round(60 / seconds)}/min`,
      Math.abs(millivolts) >= 0.005 && `${signed(millivolts, 2)} mV`,
    ].filter(Boolean).join(" · ");
  }

  /** Draw them on the strip, and keep the keyboard's focus on the leg that has it. */
  draw(focused = this.focusedLeg) {
    const strip = $("#paper svg");
    strip?.querySelector(".caliper")?.remove();
    $("#reading").value = this.reading;
    if (!this.legs || !strip) return;
    const [[x1, y1], [x2, y2]] = this.legs.map((leg) => [this.x(leg), leg.y]);
    const bottom = strip.viewBox.baseVal.height - 10;
    const handles = this.legs.map((leg, index) => svg("circle", {
      cx: this.x(leg), cy: leg.y, r: 2.2, tabindex: 0, role: "slider", "aria-label": `Caliper leg ${index + 1}`,
      "aria-valuenow": leg.time.toFixed(3), "aria-valuetext": this.reading,
      onkeydown: (event) => this.nudge(leg, event),
    }));
    strip.append(svg(
      "g", { class: "caliper" },
      svg("path", { d: `M${x1} ${PAPER.top}V${bottom}M${x2} ${PAPER.top}V${bottom}M${x1} ${y1}H${x2}M${x2 - 3} ${y2}h6` }),
      handles,
      write(clamp((x1 + x2) / 2, 30, 245), Math.min(y1, y2) - 3.5, this.reading, null, "middle"),
    ));
    handles[focused]?.focus({ preventScroll: true });
  }

  get focusedLeg() {
    return [...document.querySelectorAll(".caliper circle")].indexOf(document.activeElement);
  }

  /** An arrow moves a leg by a tenth of a millimetre, or with Shift by a whole one. */
  nudge(leg, event) {
    const direction = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!direction) return;
    event.preventDefault();
    event.stopPropagation();
    const step = event.shiftKey ? 1 : 0.1;
    Object.assign(leg, this.legAt({ x: this.x(leg) + step * direction[0], y: leg.y + step * direction[1] }));
    this.draw();
  }
}
