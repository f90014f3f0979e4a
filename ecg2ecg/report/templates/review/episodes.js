// The list of episodes, which can be sorted and filtered.

const HEADINGS = [...document.querySelectorAll("[data-sort]")];

class EpisodeList {
  shown = [];
  current = null;
  sorting = { sort: "rank", descending: false };
  #filters = new Map();

  /** `onOpen` is called with an episode, and the time of a beat or null. */
  constructor(onOpen) {
    this.onOpen = onOpen;
    data.episodes.forEach((episode, index) => { episode.rank = index + 1; });
    this.rows = new Map(data.episodes.map((episode) => [episode, this.#row(episode)]));
    this.#addFilter("all", "All episodes", () => true);
    this.#addFilter("findings", "With findings", (episode) => episode.findings.length > 0);
    for (const kind of new Set(data.episodes.flatMap((episode) => episode.findings.map((one) => one.kind)))) {
      this.#addFilter(kind, `Finding: ${kind}`, (episode) => episode.findings.some((one) => one.kind === kind));
    }
    for (const { name } of data.shapes) this.#addFilter(`shape ${name}`, `Shape ${name}`, (episode) => name in episode.shapes);
    this.#addFilter("failed", "Failed", (episode) => Boolean(episode.cause));
    $("#filter").onchange = $("#search").oninput = () => this.update();
    $("#previous").onclick = () => this.step(-1);
    $("#next").onclick = () => this.step(1);
    for (const heading of HEADINGS) {
      const { sort } = heading.dataset;
      heading.onclick = () => this.sortBy(sort, sort === this.sorting.sort ? !this.sorting.descending : sort === "rateMax");
    }
  }

  /** Tab reaches only the open episode's row. From there the arrow keys go on. */
  open(episode, time = null) {
    const [left, row] = [this.rows.get(this.current ?? episode), this.rows.get(episode)];
    [left.ariaCurrent, left.querySelector("button").tabIndex] = [null, -1];
    [row.ariaCurrent, row.querySelector("button").tabIndex] = ["true", 0];
    if ($(".list tbody").contains(document.activeElement)) row.querySelector("button").focus({ preventScroll: true });
    if (row.isConnected) scrollWithin($(".list"), row);
    this.current = episode;
    this.#limitSteps();
    this.onOpen(episode, time);
  }

  step(by) {
    const episode = this.shown[this.shown.indexOf(this.current) + by];
    if (episode) this.open(episode);
  }

  showOnly(filter, search = "") {
    [$("#filter").value, $("#search").value] = [filter, search];
    this.update();
  }

  /** Sort and filter anew. If that hides the open episode, open the first that is left. */
  update() {
    const passes = this.#filters.get($("#filter").value);
    const sought = $("#search").value.trim().toLowerCase();
    this.shown = data.episodes
      .filter((episode) => passes(episode) && `${episode.name} ${describe(episode)}`.toLowerCase().includes(sought))
      .sort((one, other) => this.#compare(one, other));
    $(".list tbody").replaceChildren(...this.shown.map((episode) => this.rows.get(episode)));
    $("#listed").textContent = `${this.shown.length} of ${counted(data.episodes.length, "episode")}`;
    if (this.shown.length && !this.shown.includes(this.current)) this.open(this.shown[0]);
    else this.#limitSteps();
  }

  #addFilter(value, label, passes) {
    const count = data.episodes.filter(passes).length;
    this.#filters.set(value, passes);
    if (count) $("#filter").append(html("option", { value }, `${label} (${count})`));
  }

  sortBy(sort, descending) {
    const chosen = HEADINGS.find((heading) => heading.dataset.sort === sort) ?? HEADINGS[0];
    for (const heading of HEADINGS) heading.ariaSort = heading !== chosen ? null : descending ? "descending" : "ascending";
    this.sorting = { sort: chosen.dataset.sort, descending };
    this.update();
    $(".list").scrollTop = 0;
  }

  /** An episode without a value comes last, either way. */
  #compare(one, other) {
    const { sort, descending } = this.sorting;
    const [first, second] = [one[sort] ?? null, other[sort] ?? null];
    if (first === null || second === null) return (first === null) - (second === null);
    const order = sort === "name" ? first.localeCompare(second, "en", { numeric: true }) : first - second;
    return descending ? -order : order;
  }

  #limitSteps() {
    const index = this.shown.indexOf(this.current);
    [$("#previous").disabled, $("#next").disabled] = [index <= 0, index + 1 === this.shown.length];
  }

  #row(episode) {
    const quiet = !episode.cause && !episode.findings.length;
    return html(
      "tr", { onclick: () => this.open(episode) },
      html("td", { class: "quiet" }, episode.rank),
      html("td", { class: "text" }, html("button", { tabindex: -1 }, episode.name)),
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
function scrollWithin(list, row, frames = 4) {
  const [outer, inner] = [list.getBoundingClientRect(), row.getBoundingClientRect()];
  const top = outer.top + list.querySelector("thead").offsetHeight;
  list.scrollTop += Math.min(inner.top - top, 0) + Math.max(inner.bottom - outer.bottom, 0);
  // Rows get their true height only once they are in view, so a long jump needs correcting.
  if (frames) requestAnimationFrame(() => row.isConnected && scrollWithin(list, row, frames - 1));
}
