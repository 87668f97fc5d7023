// A client for RoomKit's chat socket. It depends on nothing: copy it, or import it from /console.

const FINAL = new Set([4403, 4404, 4422]);
const HEARTBEAT_MS = 15_000;

export class ChatError extends Error {
  constructor(code, detail = code) {
    super(detail);
    this.code = code;
  }
}

/** `crypto.randomUUID` is missing from pages served over plain HTTP. */
export function newId() {
  return [...crypto.getRandomValues(new Uint32Array(4))].map((n) => n.toString(36)).join("-");
}

/**
 * Follows one room, and reconnects with no event missed or repeated.
 *
 * `token` is a string, or an async function that is asked again for each connection.
 * `onState` gets "live", "reconnecting", or "closed" with the ChatError that ended it.
 */
export class Chat {
  #options;
  #socket;
  #timer;
  #failures = 0;
  #live = false;
  #ended = null;
  #unacknowledged = new Map();

  constructor({ afterIndex = -1, ...options }) {
    this.#options = options;
    this.lastIndex = afterIndex;
    this.#connect();
  }

  /** Resolves once the message is stored. It is sent again after a break, and stored once. */
  send(content, fields = {}) {
    if (this.#ended) return Promise.reject(this.#ended);
    const frame = { ...fields, type: "message", content, id: newId() };
    return new Promise((resolve, reject) => {
      this.#unacknowledged.set(frame.id, { frame, resolve, reject });
      this.#tell(frame);
    });
  }

  typing(typing = true) {
    this.#tell({ type: "typing", typing });
  }

  markRead(index = this.lastIndex) {
    if (index >= 0) this.#tell({ type: "read_receipt", index });
  }

  close() {
    this.#drop();
    this.#ended ??= new ChatError("closed", "the chat is closed");
    for (const { reject } of this.#unacknowledged.values()) reject(this.#ended);
    this.#unacknowledged.clear();
  }

  async #connect() {
    const { url, room, channel, participant, token } = this.#options;
    let secret;
    try {
      secret = await (typeof token === "function" ? token() : token);
    } catch {
      return this.#lost({});
    }
    if (this.#ended) return;
    const root = String(url).replace(/\/$/, "");
    const address = new URL(`${root}/ws/rooms/${encodeURIComponent(room)}`, location.href);
    address.protocol = address.protocol.replace("http", "ws");
    address.searchParams.set("after_index", this.lastIndex);
    if (channel) address.searchParams.set("channel", channel);
    if (participant) address.searchParams.set("participant", participant);
    const socket = (this.#socket = new WebSocket(address));
    socket.onopen = () => socket.send(JSON.stringify({ type: "auth", token: secret, id: "auth" }));
    socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    socket.onclose = (close) => this.#lost(close);
    this.#watch();
  }

  #receive(frame) {
    this.#watch();
    if (frame.type === "event" && frame.event.index > this.lastIndex) {
      this.lastIndex = frame.event.index;
      this.#options.onEvent?.(frame.event);
    } else if (frame.type === "signal") {
      this.#options.onSignal?.(frame.signal);
    } else if (frame.id === "auth") {
      this.#live = true;
      this.#failures = 0;
      for (const waiting of this.#unacknowledged.values()) this.#tell(waiting.frame);
      this.#options.onState?.("live");
    } else {
      const waiting = this.#unacknowledged.get(frame.id);
      this.#unacknowledged.delete(frame.id);
      if (frame.type === "ack") waiting?.resolve(frame);
      else waiting?.reject(new ChatError(frame.code, frame.detail));
    }
  }

  // A connection can die without closing, as when a laptop sleeps.
  #watch() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#tell({ type: "ping", id: "ping" });
      this.#timer = setTimeout(() => this.#lost({}), HEARTBEAT_MS);
    }, HEARTBEAT_MS);
  }

  #lost({ code, reason }) {
    if (this.#ended) return;
    this.#drop();
    if (FINAL.has(code) || (code === 4401 && typeof this.#options.token !== "function")) {
      this.#ended = new ChatError(reason);
      this.close();
      return this.#options.onState?.("closed", this.#ended);
    }
    if (code === 1009) this.#refuseLargest();
    const pause = Math.min(250 * 2 ** this.#failures++, 5000) * (0.5 + Math.random() / 2);
    this.#timer = setTimeout(() => this.#connect(), pause);
    this.#options.onState?.("reconnecting");
  }

  // Sent again, it would end every later connection too.
  #refuseLargest() {
    const size = ({ frame }) => new Blob([JSON.stringify(frame)]).size;
    const [largest] = [...this.#unacknowledged.values()].sort((a, b) => size(b) - size(a));
    this.#unacknowledged.delete(largest?.frame.id);
    largest?.reject(new ChatError("limit_exceeded", "the message is too large"));
  }

  #drop() {
    clearTimeout(this.#timer);
    this.#live = false;
    if (!this.#socket) return;
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
  }

  #tell(frame) {
    if (this.#live) this.#socket.send(JSON.stringify(frame));
  }
}
