// The address holds the place: the view, and all that is chosen in it.

export function place() {
  const [view, query] = location.hash.slice(1).split(/\?(.*)/s);
  return { ...Object.fromEntries(new URLSearchParams(query)), view };
}

export function href({ view, ...chosen }) {
  const query = new URLSearchParams(Object.entries(chosen).filter(([, value]) => value != null));
  return `#${view}${query.size ? `?${query}` : ""}`;
}

export function go(to) {
  location.hash = href(to);
}

// For what is being typed, which should not fill the history.
export function amend(changes) {
  history.replaceState(history.state, "", href({ ...place(), ...changes }));
}
