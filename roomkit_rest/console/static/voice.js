// A client for RoomKit's live socket: microphone in, speech out. It needs microphone.js beside it.

const MARK_EVERY_MS = 100;
/** Seconds of audio gathered before playing starts, against jitter. */
const CUSHION = 0.05;
const MOST_RATE = 48_000;

/**
 * One call. Call `start` from a click, since browsers play no audio before one.
 *
 * `onCaption` gets `{id, speaker, text, final, cut}`, where `speaker` is "caller" or "assistant".
 * `onTurn` gets a turn's `{transcript, reply, playback}` in ms. `onEnd` gets why the call ended.
 */
export class VoiceCall {
  #options;
  #context;
  #microphone;
  #socket;
  #marks;
  #ended = false;
  #sentMs = 0;
  /** By id: replies that are still arriving or playing. */
  #speeches = new Map();
  #arriving = null;
  #playsUntil = 0;
  #turn = null;

  constructor(options) {
    this.#options = options;
  }

  /** Resolves with the server's `hello_ack` once the call is live. */
  async start() {
    try {
      if (!navigator.mediaDevices) throw new Error("A microphone needs HTTPS or localhost.");
      this.#context = new AudioContext();
      if (this.#context.sampleRate > MOST_RATE) {
        this.#context.close();
        this.#context = new AudioContext({ sampleRate: MOST_RATE });
      }
      const audio = { channelCount: 1, echoCancellation: true, noiseSuppression: true };
      this.#microphone = await navigator.mediaDevices.getUserMedia({ audio });
      await this.#context.audioWorklet.addModule(new URL("microphone.js", import.meta.url));
      const ack = await this.#connect();
      this.#capture();
      return ack;
    } catch (error) {
      this.#release();
      throw error;
    }
  }

  mute(muted = true) {
    for (const track of this.#microphone?.getTracks() ?? []) track.enabled = !muted;
    this.#tell({ type: "control", op: muted ? "mute" : "unmute" });
  }

  hangUp() {
    this.#mark();
    this.#tell({ type: "control", op: "end_session" });
    this.#end("hangup");
  }

  async #connect() {
    const { url, channel, room, participant, token } = this.#options;
    const secret = await (typeof token === "function" ? token() : token);
    if (this.#ended) throw new DOMException("The call was hung up.", "AbortError");
    const address = new URL(`${String(url).replace(/\/$/, "")}/v1/live`, location.href);
    address.protocol = address.protocol.replace("http", "ws");
    for (const [name, value] of Object.entries({ channel, room, participant })) {
      if (value) address.searchParams.set(name, value);
    }
    // The device's own rate both ways: a browser that resamples chunk by chunk clicks at the seams.
    const format = { encoding: "pcm_s16le", sample_rate_hz: this.#context.sampleRate, channels: 1 };
    const socket = (this.#socket = new WebSocket(address));
    socket.binaryType = "arraybuffer";
    socket.onopen = () =>
      this.#tell({
        type: "hello",
        protocol_version: "1",
        auth: { token: secret },
        audio_in: format,
        audio_out: format,
        features: { audio_transport: "binary", send_playback_marks: true },
      });
    return new Promise((resolve, reject) => {
      socket.onclose = ({ reason }) => {
        if (this.#ended) reject(new DOMException("The call was hung up.", "AbortError"));
        reject(new Error(reason || "The server cannot be reached."));
      };
      socket.onmessage = ({ data }) => {
        const frame = JSON.parse(data);
        if (frame.type === "error") reject(new Error(frame.message));
        if (frame.type !== "hello_ack") return;
        socket.onmessage = (next) => this.#receive(next.data);
        socket.onclose = ({ reason }) => this.#end(reason || "disconnected");
        resolve(frame);
      };
    });
  }

  #capture() {
    const mono = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
    const frames = new AudioWorkletNode(this.#context, "roomkit-microphone", mono);
    frames.port.onmessage = ({ data }) => {
      if (this.#socket.readyState !== WebSocket.OPEN) return;
      this.#socket.send(data);
      this.#sentMs += (data.length / this.#context.sampleRate) * 1000;
    };
    this.#context.createMediaStreamSource(this.#microphone).connect(frames);
    this.#marks = setInterval(() => this.#mark(), MARK_EVERY_MS);
  }

  #receive(data) {
    if (typeof data !== "string") return this.#play(this.#arriving, new Int16Array(data));
    const frame = JSON.parse(data);
    const speech = this.#speeches.get(frame.assistant_audio_id);
    const { onCaption, onWarning } = this.#options;
    switch (frame.type) {
      case "transcript_delta":
        return onCaption?.({ id: frame.utterance_id, speaker: "caller", text: frame.text, final: false });
      case "utterance_final":
        this.#turn = { transcript: Math.max(0, this.#sentMs - frame.end_ms), at: performance.now() };
        return onCaption?.({ id: frame.utterance_id, speaker: "caller", text: frame.text, final: true });
      case "assistant_audio_start":
        return this.#begin(frame);
      case "assistant_audio_chunk_header":
        this.#arriving = speech;
        return;
      case "assistant_audio_end":
        if (!speech) return;
        Object.assign(speech, { whole: true, text: frame.text ?? speech.text });
        return this.#caption(speech, { final: true });
      case "audio_reset":
        return speech && this.#cut(speech);
      case "warning":
      case "error":
        return onWarning?.(frame);
      case "session_end":
        return this.#end(frame.reason);
    }
  }

  #begin({ assistant_audio_id: id, text = "" }) {
    const speech = { id, text, pieces: [], whole: false, turn: this.#turn, at: performance.now() };
    this.#turn = null;
    this.#speeches.set(id, speech);
    this.#caption(speech, { final: false });
  }

  #play(speech, samples) {
    if (!this.#speeches.has(speech?.id) || !samples.length) return;
    const context = this.#context;
    const buffer = context.createBuffer(1, samples.length, context.sampleRate);
    buffer.copyToChannel(Float32Array.from(samples, (sample) => sample / 0x8000), 0);
    const source = new AudioBufferSourceNode(context, { buffer });
    const start = this.#playsUntil > context.currentTime ? this.#playsUntil : context.currentTime + CUSHION;
    source.connect(context.destination);
    source.start(start);
    this.#playsUntil = start + buffer.duration;
    if (speech.pieces.push({ source, start, seconds: buffer.duration }) === 1 && speech.turn) {
      const playback = performance.now() - speech.at + (start - this.#heardUntil) * 1000;
      const { transcript, at } = speech.turn;
      this.#options.onTurn?.({ transcript, reply: speech.at - at, playback });
    }
  }

  /** The point on the context's clock that the loudspeaker has reached. */
  get #heardUntil() {
    return this.#context.currentTime - (this.#context.outputLatency || 0);
  }

  #progress({ id, pieces }) {
    const now = this.#heardUntil;
    let [played, total] = [0, 0];
    for (const { start, seconds } of pieces) {
      played += Math.max(0, Math.min(seconds, now - start));
      total += seconds;
    }
    const [played_ms, buffered_ms] = [played, total - played].map((s) => Math.round(s * 1000));
    return { type: "playback_mark", assistant_audio_id: id, played_ms, buffered_ms };
  }

  // Marks tell the server how much was heard, which is what the AI remembers of a cut reply.
  #mark() {
    for (const speech of this.#speeches.values()) {
      const mark = this.#progress(speech);
      const finished = speech.whole && mark.buffered_ms === 0;
      if (finished) this.#speeches.delete(speech.id);
      this.#tell({ ...mark, state: finished ? "finished" : "playing" });
    }
  }

  #cut(speech) {
    this.#tell({ ...this.#progress(speech), buffered_ms: 0, state: "stopped" });
    for (const { source } of speech.pieces) source.stop();
    this.#speeches.delete(speech.id);
    const ends = [...this.#speeches.values()].map(({ pieces }) => pieces.at(-1)).filter(Boolean);
    this.#playsUntil = Math.max(0, ...ends.map(({ start, seconds }) => start + seconds));
    this.#caption(speech, { final: true, cut: true });
  }

  #caption({ id, text }, state) {
    this.#options.onCaption?.({ id, speaker: "assistant", text, ...state });
  }

  #tell(frame) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(frame));
  }

  #end(reason) {
    if (this.#ended) return;
    this.#release();
    this.#options.onEnd?.(reason);
  }

  #release() {
    this.#ended = true;
    clearInterval(this.#marks);
    this.#socket?.close();
    for (const track of this.#microphone?.getTracks() ?? []) track.stop();
    if (this.#context?.state !== "closed") this.#context?.close().catch(() => {});
  }
}
