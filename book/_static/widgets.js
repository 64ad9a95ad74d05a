// Widgets ask MathJax 2 to typeset their labels. This book has MathJax 3, and plain labels.
document.addEventListener("DOMContentLoaded", () => {
  if (window.MathJax) window.MathJax.Hub = { Queue() {} };
});
