// Returning to the same place in a list. The browser cannot, since the list arrives after it has tried.

let shown = null; // The entry of the history whose view is drawn.

// Runs `draw`, and then scrolls to where this entry of the history was left.
export async function keepingScroll(draw) {
  const entry = history.state?.entry ?? `scroll ${Math.random()}`;
  history.replaceState({ ...history.state, entry }, "");
  shown = null;
  await draw();
  if (history.state?.entry !== entry) return;
  const top = sessionStorage.getItem(entry);
  if (top !== null) scrollTo(0, Number(top));
  shown = entry;
}

addEventListener("scroll", () => {
  if (shown && shown === history.state?.entry) sessionStorage.setItem(shown, scrollY);
});
