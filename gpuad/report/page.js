// Sort the table by the heading that is clicked: by data-key where a cell has one, else by text.
const headings = [...document.querySelectorAll("th")];
headings.forEach((heading, column) => heading.addEventListener("click", () => {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = (a, b) => "key" in a.dataset
    ? a.dataset.key - b.dataset.key
    : a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
  const body = document.querySelector("tbody");
  body.append(...[...body.rows].sort((a, b) => sign * compare(a.cells[column], b.cells[column])));
}));
