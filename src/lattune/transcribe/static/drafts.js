// Edits that the server has not accepted yet, as {text, seen}; `seen` is the saved line they replace.
// A tab's own copy comes first, and the shared one outlives the tab.

// The version of that form is part of each name, so a page never reads or removes another's.
const VERSION = 1;

export class Drafts {
  #held = new Map(); // all there is, if the browser refuses to store

  constructor(run) {
    this.prefix = `lattune-draft-${VERSION} ${run} `;
  }

  get(key) {
    const name = this.prefix + key;
    const stored = () => JSON.parse(sessionStorage.getItem(name) ?? localStorage.getItem(name));
    return this.#held.get(key) ?? attempt(stored);
  }

  set(key, draft) {
    this.#held.set(key, draft);
    attempt(() => sessionStorage.setItem(this.prefix + key, JSON.stringify(draft)));
    attempt(() => localStorage.setItem(this.prefix + key, JSON.stringify(draft)));
  }

  // Leaves the shared copy if another tab wrote it.
  drop(key, draft) {
    const name = this.prefix + key;
    this.#held.delete(key);
    attempt(() => {
      sessionStorage.removeItem(name);
      if (localStorage.getItem(name) === JSON.stringify(draft)) localStorage.removeItem(name);
    });
  }

  keys() {
    const names = attempt(() => [...Object.keys(sessionStorage), ...Object.keys(localStorage)]) ?? [];
    return names.filter((name) => name.startsWith(this.prefix)).map((name) => name.slice(this.prefix.length));
  }
}

function attempt(action) {
  try {
    return action();
  } catch {
    return null;
  }
}
