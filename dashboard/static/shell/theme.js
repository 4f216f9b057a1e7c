// Light or dark: the system's choice until the user makes one. A classic script, so that it runs
// before the first paint.
{
  const KEY = "neurochorus-theme";
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)");
  let chosen = null;
  try {
    chosen = localStorage.getItem(KEY);
  } catch {
    // Storage is switched off: follow the system.
  }
  const apply = () => (root.dataset.theme = chosen ?? (system.matches ? "dark" : "light"));
  system.addEventListener("change", apply);
  addEventListener("toggle-theme", () => {
    chosen = root.dataset.theme === "dark" ? "light" : "dark";
    apply();
    try {
      localStorage.setItem(KEY, chosen);
    } catch {
      // The choice lasts until the page is left.
    }
  });
  apply();
}
