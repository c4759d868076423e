// What has been changed in the editor, with its history. A state is never changed, only replaced.

const MARKS = ["exclude", "pinned", "existing"]; // as the study's [sites] calls them
const MOST_UNDONE = 200;

class Edits {
  past = [];
  future = [];

  /** `groups` is null for as long as they are the study's own, or the automatic ones. */
  constructor(sites, onChange) {
    const marks = new Map(MARKS.flatMap((mark) => (sites?.[mark] ?? []).map((id) => [id, mark])));
    this.now = { marks, groups: null };
    this.onChange = onChange;
  }

  marked(mark) {
    return [...this.now.marks].filter(([, own]) => own === mark).map(([id]) => id);
  }

  apply(change) {
    this.past = [...this.past.slice(-MOST_UNDONE), this.now];
    this.future = [];
    this.now = { ...this.now, ...change };
    this.onChange();
  }

  step(from, to) {
    if (!from.length) return;
    to.push(this.now);
    this.now = from.pop();
    this.onChange();
  }

  undo() {
    this.step(this.past, this.future);
  }

  redo() {
    this.step(this.future, this.past);
  }

  /** Each entry is a list of junctions and their mark. With no mark, they lose the one they have. */
  mark(...entries) {
    const marks = new Map(this.now.marks);
    for (const [ids, mark] of entries) {
      for (const id of ids) {
        if (mark) marks.set(id, mark);
        else marks.delete(id);
      }
    }
    this.apply({ marks });
  }

  /** Move pipes into the group of this name, which may be new, or with no name out of any. */
  regroup(groups, pipes, name) {
    const moved = new Set(pipes);
    const isKnown = !name || groups.some((group) => group.name === name);
    const changed = [...groups, ...(isKnown ? [] : [{ name, pipes: [] }])].map((group) => {
      const kept = group.pipes.filter((pipe) => !moved.has(pipe));
      // A calibration's correlations hold only between the groups that it had.
      const rest = { ...group, correlations: [], pipes: kept };
      return group.name === name ? { ...rest, material: undefined, pipes: [...kept, ...pipes] } : rest;
    });
    this.apply({ groups: changed.filter((group) => group.pipes.length) });
  }
}
