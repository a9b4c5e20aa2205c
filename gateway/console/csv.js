// Saving rows for a spreadsheet.

import { element, set } from "./dom.js";

// A spreadsheet would run a cell that begins like a formula.
const cell = (value) => `"${String(value ?? "").replace(/^(?=\s*[=+\-@\t\r])/, "'").replaceAll('"', '""')}"`;

// `columns` are by default those of the first row. The mark at the start tells Excel that it is UTF-8.
export function saveCsv(name, rows, columns = Object.keys(rows[0])) {
  const lines = [columns, ...rows.map((row) => columns.map((column) => row[column]))].map((cells) => `${cells.map(cell).join(",")}\r\n`);
  const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  set(element("a"), { href, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
