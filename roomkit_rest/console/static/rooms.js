// The list of rooms. Names and unread counts are read only for the rows in sight.

import { Poll, path } from "./api.js";
import { $, badge, h, sync, time } from "./dom.js";

const TONES = { active: "good", paused: "warn" };
const linkTo = (room) => `#${new URLSearchParams({ room })}`;

export const statusBadge = (status) => badge(status, TONES[status]);
export const nameOf = (person) => person.display_name ?? person.external_id ?? person.id;

export function titleOf(room, people) {
  const given = [room.metadata.title, room.metadata.name].find((name) => typeof name === "string");
  return given || (people.length ? nameOf(people[0]) : room.id);
}

export class RoomList {
  #session;
  #poll;
  #rooms = [];
  #known = new Map();
  #pages = 1;
  #selected = null;
  #opening = null;

  constructor(session) {
    this.#session = session;
    this.#poll = new Poll(() => this.#load(), 3000, (error) => ($("no-rooms").textContent = error.message));
    $("status").onchange = () => {
      this.#pages = 1;
      this.refresh();
    };
    $("more-rooms").onclick = () => {
      this.#pages++;
      this.refresh();
    };
    $("room-scroll").onscroll = () => this.refresh(300);
    $("search").oninput = () => this.#draw();
    $("find").onsubmit = (event) => {
      event.preventDefault();
      const typed = $("search").value.trim();
      if (typed) location.hash = linkTo(this.#rows()[0]?.id ?? typed);
    };
  }

  refresh(delay) {
    this.#poll.soon(delay);
  }

  select(id) {
    this.#selected = id;
    this.#draw();
  }

  /** Returns a function that opens whichever room has been created since this call. */
  openIfNew() {
    const before = new Set(this.#rooms.map(({ id }) => id));
    return () => {
      this.#opening = before;
      this.refresh();
    };
  }

  async #load() {
    const before = this.#opening;
    const { items, more } = await this.#session.api.pages("/rooms", this.#pages, { status: $("status").value });
    this.#rooms = items.sort((a, b) => Date.parse(b.updated_at) - Date.parse(a.updated_at));
    if (before) {
      this.#opening = null;
      const created = items.find(({ id }) => !before.has(id));
      if (created) location.hash = linkTo(created.id);
    }
    $("more-rooms").hidden = !more;
    this.#draw();
    const inSight = [...$("room-list").children].filter((row) => {
      const { top, bottom } = row.getBoundingClientRect();
      return bottom > 0 && top < innerHeight;
    });
    const ids = new Set(inSight.map((row) => row.dataset.id));
    await Promise.all(items.filter(({ id }) => ids.has(id)).map((room) => this.#describe(room)));
    this.#draw();
  }

  async #describe(room) {
    const { api, me } = this.#session;
    const version = JSON.stringify([room, me]);
    const known = this.#known.get(room.id);
    // Reading changes no room, so a count is asked for again until it is nought.
    if (known?.version === version && !known.unread) return;
    const base = path`/rooms/${room.id}`;
    const [people, bindings] =
      known?.version === version
        ? [known.people, known.bindings]
        : await Promise.all([api.items(`${base}/participants`), api.items(`${base}/channels`)]);
    const joined = bindings.some((binding) => binding.channel_id === me);
    const unread = joined ? (await api.get(base + path`/channels/${me}/unread`)).count : 0;
    this.#known.set(room.id, { version, people, bindings, unread });
  }

  #rows() {
    const typed = $("search").value.trim().toLowerCase();
    const rows = this.#rooms.map((room) => {
      const { people = [], bindings = [], unread = 0 } = this.#known.get(room.id) ?? {};
      const kinds = [...new Set(bindings.map((binding) => binding.channel_type))].join(" · ");
      const { id, status, updated_at } = room;
      return { id, status, updated_at, kinds, unread, title: titleOf(room, people), open: id === this.#selected };
    });
    return rows.filter(({ id, title }) => `${id} ${title}`.toLowerCase().includes(typed));
  }

  #draw() {
    const rows = this.#rows();
    sync($("room-list"), rows, row);
    let nothing = "No rooms yet. One opens when a message arrives.";
    if ($("status").value) nothing = `No ${$("status").value} rooms.`;
    if ($("search").value) nothing = "No match here. Press Enter to open a room by its id.";
    $("no-rooms").textContent = rows.length ? "" : nothing;
  }
}

function row({ id, title, status, updated_at, kinds, unread, open }) {
  const count = unread > 0 && h("span.count", { "aria-label": `${unread} unread` }, unread > 99 ? "99+" : unread);
  return h(
    "li",
    { "data-id": id },
    h(
      "a",
      { href: linkTo(id), "aria-current": open && "page" },
      h("span.line", h("strong.cut", title), time(updated_at)),
      h("span.line", statusBadge(status), h("span.cut.quiet", kinds), count),
    ),
  );
}
