// The audio worklet of voice.js. It cuts the microphone into 20 ms frames of 16-bit PCM.

registerProcessor(
  "roomkit-microphone",
  class extends AudioWorkletProcessor {
    #frame = new Int16Array(Math.round(sampleRate / 50));
    #filled = 0;

    process([channels]) {
      for (const sample of channels[0] ?? []) {
        this.#frame[this.#filled++] = Math.max(-1, Math.min(1, sample)) * 0x7fff;
        if (this.#filled === this.#frame.length) {
          this.port.postMessage(this.#frame);
          this.#filled = 0;
        }
      }
      return true;
    }
  },
);
