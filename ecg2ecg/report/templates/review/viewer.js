// The open episode: its findings, its timeline and its strip, and moving through it.

class Viewer {
  view = { episode: data.episodes[0], start: 0, layout: "all", speed: 25, gain: 10, chosenGain: null, focus: null };
  calipers = new Calipers(this.view);
  #drawings = 0;

  constructor() {
    $("#layouts").hidden = !hasTwelveLeads;
    for (const button of $("#layouts").children) button.onclick = () => this.setPaper({ layout: button.dataset.layout });
    $("#speed").onchange = ({ target }) => this.setPaper({ speed: Number(target.value) });
    $("#gain").onchange = ({ target }) => this.setPaper({ chosenGain: Number(target.value) });
    $("#calipers").onclick = () => this.toggleCalipers();
    $("#print").onclick = () => window.print();
    onDrag($("#timeline"), () => (point) => {
      const { start, stop } = this.view.episode;
      this.moveTo(start + (point.x - PAPER.left) / PAPER.span * (stop - start) - this.seconds / 2);
    });
    onDrag($("#paper"), (first) => this.calipers.legs ? this.calipers.grab(first) : this.#pan(first));
  }

  get seconds() {
    return PAPER.span / this.view.speed;
  }

  /** Open an episode at a beat, or else at its first finding. */
  open(episode, focus = null) {
    Object.assign(this.view, { episode, focus });
    this.#showFindings();
    this.#jumpTo(focus ?? episode.findings[0]?.start ?? episode.strips[0]?.start ?? episode.start);
  }

  moveTo(start) {
    const { episode } = this.view;
    this.view.start = clamp(start, episode.start, episode.stop - this.seconds);
    this.draw();
  }

  moveBy(seconds) {
    this.moveTo(this.view.start + seconds);
  }

  /** Change the `layout`, `speed` or `chosenGain`, and make the controls show what is then in force. */
  setPaper(changes) {
    const { view, seconds } = this;
    Object.assign(view, changes);
    if (view.layout !== "grid" || !hasTwelveLeads) view.layout = "all";
    // Many leads above one another get half the gain, as on an ECG cart.
    view.gain = view.chosenGain ?? (leadRows(view).length > 6 ? 5 : 10);
    [$("#speed").value, $("#gain").value] = [view.speed, view.gain];
    for (const button of $("#layouts").children) button.ariaPressed = button.dataset.layout === view.layout;
    this.moveBy(0.3 * (seconds - this.seconds));
    if (changes.layout && this.calipers.legs) this.calipers.open();
  }

  toggleCalipers() {
    if (this.calipers.legs || this.view.episode.cause) this.calipers.legs = null;
    else this.calipers.open();
    $("#calipers").ariaPressed = $("#paper").classList.toggle("measuring", Boolean(this.calipers.legs));
    this.calipers.draw(0);
  }

  async draw() {
    const drawing = ++this.#drawings;
    const { episode, start } = this.view;
    const signals = episode.cause ? null : await signalsBetween(episode, start, start + this.seconds);
    if (drawing !== this.#drawings) return; // A later one has overtaken it.
    const focused = this.calipers.focusedLeg;
    $("#paper").replaceChildren(signals ? drawStrip(this.view, signals) : "");
    $("#timeline").hidden = !signals;
    if (signals) this.#drawTimeline();
    this.calipers.draw(focused);
  }

  /** Show a moment with a little of what led up to it. */
  #jumpTo(time) {
    this.moveTo(Math.round(5 * (time - 0.3 * this.seconds)) / 5);
    if (this.calipers.legs) this.calipers.open();
  }

  #showFindings() {
    const { name, cause, findings, notes } = this.view.episode;
    $("#findings").replaceChildren(
      ...findings.map(({ text, start }) => html("button", { onclick: () => this.#jumpTo(start) }, text)),
      cause ? callout("poor", `${name} failed. ${cause}`) : "",
      ...notes.map((note) => callout("fair", note)),
    );
  }

  /** The whole episode: a tick for each beat, a bar for continuous activity, and a frame around what is in view. */
  #drawTimeline() {
    const { episode, start } = this.view;
    const x = (time) => PAPER.left + PAPER.span * (time - episode.start) / (episode.stop - episode.start);
    const bar = (from, to, style) => svg("rect", { x: x(from), y: 0.3, width: x(to) - x(from), height: 5.4, ...style });
    const ticks = new Map();
    for (const [time, shape] of eventsOf(episode, "beats")) {
      ticks.set(shape, `${ticks.get(shape) ?? ""}M${x(time).toFixed(2)} 1.3v3.4`);
    }
    $("#timeline").replaceChildren(sheet(
      PAPER.width, 6, "The whole episode",
      write(1, 4, `all ${Math.round(episode.stop - episode.start)} s`, "quiet"),
      episode.strips.map((strip) => bar(strip.start, strip.stop, { fill: "#f4f6f8" })),
      bar(start, Math.min(start + this.seconds, episode.stop), { fill: "#e3eefa", stroke: "#0b5394", "stroke-width": 0.3 }),
      episode.continuous.map(([from, to]) => bar(from, to, { class: "continuous", fill: "#c24a00", y: 1.3, height: 3.4 })),
      [...ticks].map(([shape, d]) => svg("path", { d, stroke: shapeColour(shape), "stroke-width": 0.5 })),
    ));
    Object.assign($("#timeline"), { ariaValueMin: episode.start, ariaValueMax: episode.stop, ariaValueNow: start });
  }

  #pan(first) {
    const { start, speed } = this.view;
    return (point) => this.moveTo(start - (point.x - first.x) / speed);
  }
}

/** Follow a mouse or a finger over an element's drawing, in its millimetres. `begin` returns what follows it. */
function onDrag(element, begin) {
  const point = ({ clientX, clientY }) =>
    new DOMPoint(clientX, clientY).matrixTransform(element.querySelector("svg").getScreenCTM().inverse());
  element.onpointerdown = (event) => {
    if (event.button || !element.querySelector("svg")) return;
    const follow = begin(point(event));
    element.setPointerCapture(event.pointerId);
    element.onpointermove = (move) => follow(point(move));
    follow(point(event));
  };
  element.onlostpointercapture = (event) => {
    if (event.target === element) element.onpointermove = null;
  };
}
