// For browsers that do not unfold a section by themselves, to follow a link into it.
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  for (let each = link && document.querySelector(link.hash); each; each = each.parentElement) {
    if (each.tagName === "DETAILS") each.open = true;
  }
});
