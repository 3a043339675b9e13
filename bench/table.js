/** Prints a Markdown table whose columns line up. */
export function printTable(titles, rows) {
  const widths = titles.map((title, at) =>
    Math.max(title.length, ...rows.map((row) => String(row[at]).length)),
  );
  for (const cells of [titles, widths.map((width) => "-".repeat(width)), ...rows]) {
    console.log(`| ${cells.map((cell, at) => String(cell).padStart(widths[at])).join(" | ")} |`);
  }
}
