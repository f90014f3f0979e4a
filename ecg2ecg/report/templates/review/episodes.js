// The list of episodes, which can be sorted and filtered.

const ROWS_AT_A_TIME = 250;

class EpisodeList {
  shown = [];
  current = null;
  #sorting = { key: "rank", descending: false };
  #rows = ROWS_AT_A_TIME;
  #filters = new Map();

  /** `onOpen` is called with an episode, and the time of a beat or null. */
  constructor(onOpen) {
    this.onOpen = onOpen;
    data.episodes.forEach((episode, index) => { episode.rank = index + 1; });
    this.#addFilter("all", "All episodes", () => true);
    this.#addFilter("findings", "With findings", (episode) => episode.findings.length > 0);
    for (const kind of data.kinds) {
      this.#addFilter(kind, `Finding: ${kind}`, (episode) => episode.findings.some((one) => one.kind === kind));
    }
    for (const { name } of data.shapes) this.#addFilter(`shape ${name}`, `Shape ${name}`, (episode) => name in episode.shapes);
    this.#addFilter("failed", "Failed", (episode) => Boolean(episode.cause));
    $("#filter").onchange = $("#search").oninput = () => this.update();
    $("#previous").onclick = () => this.step(-1);
    $("#next").onclick = () => this.step(1);
    $("#more").onclick = () => {
      this.#rows += ROWS_AT_A_TIME;
      this.#draw();
    };
    for (const heading of document.querySelectorAll("[data-sort]")) heading.onclick = () => this.#sortBy(heading.dataset.sort);
  }

  open(episode, time = null) {
    this.current = episode;
    this.#rows = Math.max(this.#rows, this.shown.indexOf(episode) + 1);
    const hadFocus = $(".list tbody").contains(document.activeElement);
    this.#draw();
    const row = $(".list [aria-current]");
    if (hadFocus) row?.querySelector("button").focus({ preventScroll: true });
    if (row) scrollWithin($(".list"), row);
    this.onOpen(episode, time);
  }

  step(by) {
    const episode = this.shown[this.shown.indexOf(this.current) + by];
    if (episode) this.open(episode);
  }

  showOnly(filter) {
    [$("#filter").value, $("#search").value] = [filter, ""];
    this.update();
  }

  /** Sort and filter anew. If that hides the open episode, open the first that is left. */
  update() {
    const passes = this.#filters.get($("#filter").value) ?? (() => true);
    const sought = $("#search").value.trim().toLowerCase();
    this.shown = data.episodes
      .filter((episode) => passes(episode) && `${episode.name} ${describe(episode)}`.toLowerCase().includes(sought))
      .sort((one, other) => this.#compare(one, other));
    this.#rows = ROWS_AT_A_TIME;
    if (this.shown.length && !this.shown.includes(this.current)) this.open(this.shown[0]);
    else this.#draw();
  }

  #addFilter(value, label, passes) {
    const count = data.episodes.filter(passes).length;
    this.#filters.set(value, passes);
    if (count) $("#filter").append(html("option", { value }, `${label} (${count})`));
  }

  #sortBy(key) {
    this.#sorting = { key, descending: key === this.#sorting.key ? !this.#sorting.descending : key === "rateMax" };
    this.update();
    $(".list").scrollTop = 0;
  }

  /** An episode without a value comes last, either way. */
  #compare(one, other) {
    const { key, descending } = this.#sorting;
    const [first, second] = [one[key] ?? null, other[key] ?? null];
    if (first === null || second === null) return (first === null) - (second === null);
    const order = key === "name" ? first.localeCompare(second, "en", { numeric: true }) : first - second;
    return descending ? -order : order;
  }

  #draw() {
    const { key, descending } = this.#sorting;
    for (const heading of document.querySelectorAll("[data-sort]")) {
      heading.ariaSort = heading.dataset.sort !== key ? null : descending ? "descending" : "ascending";
    }
    $(".list tbody").replaceChildren(...this.shown.slice(0, this.#rows).map((episode) => this.#row(episode)));
    $("#more").hidden = this.shown.length <= this.#rows;
    $("#listed").textContent = `${this.shown.length} of ${counted(data.episodes.length, "episode")}`;
    const index = this.shown.indexOf(this.current);
    [$("#previous").disabled, $("#next").disabled] = [index <= 0, index + 1 === this.shown.length];
  }

  /** Tab reaches only the open episode's row. From there the arrow keys go on. */
  #row(episode) {
    const current = episode === this.current;
    const quiet = !episode.cause && !episode.findings.length;
    return html(
      "tr", { "aria-current": current ? "true" : null, onclick: () => this.open(episode) },
      html("td", { class: "quiet" }, episode.rank),
      html("td", { class: "text" }, html("button", { tabindex: current ? 0 : -1 }, episode.name)),
      html("td", {}, episode.rateMax ?? "–"),
      html("td", {}, episode.cause ? "–" : percent(episode.believed)),
      html("td", { class: quiet ? "said quiet" : "said" }, describe(episode)),
    );
  }
}

function describe({ cause, findings }) {
  return cause ? `failed: ${cause}` : findings.map((finding) => finding.text).join("; ") || "no finding";
}

/** Bring a row into view beneath the list's heading, without moving the page. */
function scrollWithin(list, row) {
  const [outer, inner] = [list.getBoundingClientRect(), row.getBoundingClientRect()];
  const top = outer.top + list.querySelector("thead").offsetHeight;
  list.scrollTop += Math.min(inner.top - top, 0) + Math.max(inner.bottom - outer.bottom, 0);
}
