// Lets each table be sorted by a column, and a long one filtered. Its rows come as data, and few are laid out.
const order = new Intl.Collator("en", { numeric: true });
const number = (text) => parseFloat(text.replace("−", "-").replace("<", ""));
const byNumber = (one, other, sign) => isNaN(one) - isNaN(other) || sign * (one - other);

// A word that ends in a digit must be whole, so that k=4 does not find k=40.
const holds = (text, word) => (/\d$/.test(word) ? text.split(/[\s,]+/).includes(word) : text.includes(word));

for (const box of document.querySelectorAll(".grid")) {
  const [body, filter, count, more, data] = ["tbody", "input", "output", ".more", "script"].map((part) => box.querySelector(part));
  const headings = [...box.querySelectorAll("th")];
  const rows = JSON.parse(data.textContent);
  const best = body.querySelector(".best") && rows[0];
  let limit = body.rows.length;

  const show = () => {
    const words = filter?.value.toLowerCase().replaceAll("model.", "").match(/[^\s,]+/g) ?? [];
    const kept = rows.filter((row) => words.every((word) => holds(row.join(" ").toLowerCase(), word)));
    body.replaceChildren();
    for (const row of kept.slice(0, limit)) {
      const line = Object.assign(body.insertRow(), { title: row.at(-1), className: row === best ? "best" : "" });
      headings.forEach(({ className }, at) => Object.assign(line.insertCell(), { className, textContent: row[at] }));
    }
    if (!filter) return;
    count.value = `${body.rows.length} of ${kept.length} rows`;
    more.hidden = kept.length <= limit;
  };
  filter?.addEventListener("input", show);
  more?.addEventListener("click", () => { limit += 200; show(); });

  headings.forEach((heading, at) => heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "descending" ? 1 : -1;
    for (const other of headings) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    rows.sort(({ [at]: one }, { [at]: other }) =>
      heading.className === "text" ? sign * order.compare(one, other) : byNumber(number(one), number(other), sign));
    show();
  }));
}
