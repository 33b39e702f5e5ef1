"""``report.html``: the page, its templates and its pictures. It draws the audit's numbers, and computes none."""
