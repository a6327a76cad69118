// A click on a heading sorts by that column. Cells without a number, such as failures, stay last either way.
for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const table = heading.closest("table");
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of table.querySelectorAll("th")) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const rows = [...table.tBodies[0].rows].sort((one, other) => {
      const [a, b] = [one, other].map((row) => row.cells[heading.cellIndex]);
      const [x, y] = [a.dataset.order, b.dataset.order];
      if (x !== undefined && y !== undefined) return sign * (x - y);
      if (x !== y) return x === undefined ? 1 : -1;
      return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
    });
    table.tBodies[0].append(...rows);
  });
}
