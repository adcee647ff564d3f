import { randomUUID } from 'node:crypto';

export interface Note {
  id: string;
  title: string;
  text: string;
  author: string;
  createdAt: Date;
}

/** One space's notes, as one caller uses them. */
export interface Notebook {
  /** Newest first. */
  list(): Note[];
  add(draft: Pick<Note, 'title' | 'text'>): Note;
  /** Says whether there was such a note. */
  remove(id: string): boolean;
}

/** Stands in for a database. */
export function createStore() {
  const bySpace = new Map<string, Map<string, Note>>();

  return {
    open(spaceId: string, author: string): Notebook {
      const notes = bySpace.get(spaceId) ?? new Map<string, Note>();
      bySpace.set(spaceId, notes);
      return {
        list: () => [...notes.values()].reverse(),
        add({ title, text }) {
          const note = { id: randomUUID(), title, text, author, createdAt: new Date() };
          notes.set(note.id, note);
          return note;
        },
        remove: (id) => notes.delete(id),
      };
    },
  };
}
