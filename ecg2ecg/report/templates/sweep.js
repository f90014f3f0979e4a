// Lets each table be sorted by a column, and a long one filtered. Only the rows that show are laid out.
const order = new Intl.Collator("en", { numeric: true });

for (const box of document.querySelectorAll(".grid")) {
  const body = box.querySelector("tbody");
  const [filter, count, more] = ["input", "output", ".more"].map((part) => box.querySelector(part));
  const rows = [...body.rows];
  let limit = rows.filter((row) => !row.hidden).length;

  const show = () => {
    const words = filter?.value.toLowerCase().match(/[^\s,]+/g) ?? [];
    const kept = words.length ? rows.filter((row) => words.every((word) => holds(row, word))) : rows;
    const shown = kept.slice(0, limit);
    for (const row of shown) row.hidden = false;
    body.replaceChildren(...shown);
    if (!filter) return;
    count.value = `${shown.length} of ${kept.length} rows`;
    more.hidden = shown.length === kept.length;
  };
  filter?.addEventListener("input", show);
  more?.addEventListener("click", () => { limit += 200; show(); });

  for (const heading of box.querySelectorAll("th")) {
    heading.addEventListener("click", () => {
      const sign = heading.ariaSort === "descending" ? 1 : -1;
      for (const other of heading.parentNode.cells) other.ariaSort = null;
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      const texts = new Map(rows.map((row) => [row, row.cells[heading.cellIndex].textContent]));
      const value = (row) => parseFloat(texts.get(row).replace("−", "-").replace("<", ""));
      const byText = (one, other) => sign * order.compare(texts.get(one), texts.get(other));
      const byNumber = (one, other) => isNaN(value(one)) - isNaN(value(other)) || sign * (value(one) - value(other));
      rows.sort(heading.classList.contains("text") ? byText : byNumber);
      show();
    });
  }
}

// A word that ends in a digit must be whole, so that k=4 does not find k=40.
function holds(row, word) {
  row.words ??= [row.title, ...[...row.querySelectorAll(".text")].map((cell) => cell.textContent)].join(" ").toLowerCase();
  return /\d$/.test(word) ? row.words.split(/[\s,]+/).includes(word) : row.words.includes(word);
}
