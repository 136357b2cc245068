// Finds buses, switches and branches. What the user calls an element comes before any label.
const NOUNS = { buses: "Bus", switches: "Switch", branches: "Branch" };

function asTyped(text) {
  return text.normalize("NFKC").replace(/[\p{Cf}]/gu, "").replace(/\s+/g, " ").trim();
}

class Finder {
  constructor(data) {
    const lower = (texts) => texts.map((text) => asTyped(text).toLowerCase());
    this.entries = Object.entries(NOUNS).flatMap(([kind, noun]) => data[kind].name.flatMap((name, at) => {
      const id = data[kind].id?.[at];
      if (!name && id === undefined) return [];
      // A group is "A + B", and a table may name switches "A and B". Namesakes are told apart as "A (switch 3)".
      const parts = { switches: name.split(" and ").flatMap((one) => [one, one.replace(/ \(switch \d+\)$/, "")]), branches: name.split(" + ") }[kind] ?? [];
      const labels = id === undefined ? [] : [id, `${noun} ${id}`, `label ${id}`, `${noun} label ${id}`];
      if (name && labels.length) labels.push(`${name} (label ${id})`);
      return { kind, at, name, id, names: lower([name, ...parts]), labels: lower(labels) };
    }));
  }

  // The best first. `sure` is how many have exactly that name, or failing any, that label.
  find(typed) {
    const wanted = asTyped(typed).toLowerCase();
    if (!wanted) return { found: [], sure: 0 };
    const tests = [
      ({ name }) => name === typed,
      ({ names }) => names[0] === wanted,
      ({ names }) => names.includes(wanted),
      ({ id }) => id === typed,
      ({ labels }) => labels.includes(wanted),
      ({ names }) => names.some((name) => name.startsWith(wanted)),
      ({ names }) => names.some((name) => name.includes(wanted)),
      ({ labels }) => labels[0]?.includes(wanted),
    ];
    const ranks = tests.map(() => []);
    for (const entry of this.entries) ranks[tests.findIndex((test) => test(entry))]?.push(entry);
    return { found: ranks.flat(), sure: ranks.slice(0, 3).flat().length || ranks.slice(3, 5).flat().length };
  }
}
