// Buttons that save each table as CSV or LaTeX, and each vector picture as SVG.
(() => {
  "use strict";
  const LATEX = { "\\": "\\textbackslash{}", "~": "\\~{}", "^": "\\^{}", "<": "$<$", ">": "$>$", "ρ": "$\\rho$", "α": "$\\alpha$", "β": "$\\beta$", "χ": "$\\chi$", "²": "$^2$", "±": "$\\pm$", "∞": "$\\infty$", "×": "$\\times$", "−": "$-$", "–": "--" };
  const shown = (cell) => cell.textContent.trim().replace(/\s+/g, " ");
  const cellsOf = (table, text) => [...table.rows].map((row) => [...row.cells].flatMap((cell) => [text(cell), ...Array(cell.colSpan - 1).fill("")]));

  function asCsv(table) {
    const field = (cell) => {
      const text = cell.dataset.value ?? shown(cell).replace(/^–$/, "");
      const isNumber = /^[-+]?[\d.,]+(e[-+]?\d+)?%?$/.test(text);
      // A spreadsheet would run such text as a formula.
      const safe = isNumber ? text.replaceAll(",", "") : text.replace(/^[-+=@]/, "'$&");
      return /[",]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
    };
    return `\ufeff${cellsOf(table, field).map((cells) => `${cells.join(",")}\r\n`).join("")}`;
  }

  function asLatex(table) {
    const escaped = (cell) => shown(cell).replace(/./gu, (letter) => LATEX[letter] ?? ("&%$#_{}".includes(letter) ? `\\${letter}` : letter));
    const [head, ...body] = cellsOf(table, escaped);
    const line = (cells) => `${cells.join(" & ")} \\\\`;
    return [`\\begin{tabular}{l${"r".repeat(head.length - 1)}}`, line(head), "\\hline", ...body.map(line), "\\end{tabular}", ""].join("\n");
  }

  function offer(after, name, formats) {
    const bar = Object.assign(document.createElement("div"), { className: "downloads" });
    for (const [label, suffix, address] of formats) {
      const button = bar.appendChild(Object.assign(document.createElement("button"), { textContent: label, title: `Download as ${label}` }));
      const download = `${name.trim().replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 60)}.${suffix}`;
      button.addEventListener("click", () => Object.assign(document.createElement("a"), { href: address(), download }).click());
    }
    after.after(bar);
  }

  const address = (text) => URL.createObjectURL(new Blob([text]));
  document.querySelectorAll(".scroll > table").forEach((table) => {
    const name = table.closest("details")?.querySelector("summary strong, summary h2, summary").textContent ?? (table.id || "table");
    offer(table.parentElement, name, [["CSV", "csv", () => address(asCsv(table))], ["LaTeX", "tex", () => address(asLatex(table))]]);
  });
  document.querySelectorAll("img[src^='data:image/svg']").forEach((picture) => offer(picture, picture.alt, [["SVG", "svg", () => picture.src]]));
})();
