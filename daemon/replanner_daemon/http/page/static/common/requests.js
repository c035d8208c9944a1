// Asking the daemon. http/page/responses.py describes what it answers.

const ARRAYS = { uint8: Uint8Array, int32: Int32Array, float32: Float32Array };
const PATIENCE_MS = 8000;
// An address with a name and password in it may not be fetched, so they are left out.
const BASE = `${location.origin}${location.pathname.replace(/[^/]*$/, "")}_page/`;

/** The daemon answered, and said no. */
export class Refusal extends Error {}

export function get(name, query = {}) {
  return ask(`${name}?${new URLSearchParams(query)}`, {});
}

export function post(name, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return ask(name, { method: "POST", headers, body: JSON.stringify(body) });
}

async function ask(path, options) {
  const silence = new AbortController();
  let timer;
  const wait = () => {
    clearTimeout(timer);
    timer = setTimeout(() => silence.abort(), PATIENCE_MS);
  };
  wait();
  try {
    const response = await fetch(BASE + path, { ...options, signal: silence.signal });
    if (!response.ok) throw new Refusal((await response.text()).trim());
    const pieces = [];
    for (const reader = response.body.getReader(); ; wait()) {
      const { done, value } = await reader.read();
      if (done) return unpack(await new Blob(pieces).arrayBuffer());
      pieces.push(value);
    }
  } finally {
    clearTimeout(timer);
  }
}

function unpack(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const packet = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  let offset = 4 + length;
  for (const [name, type, count] of packet.arrays) {
    packet[name] = new ARRAYS[type](buffer, offset, count);
    offset += Math.ceil(packet[name].byteLength / 4) * 4;
  }
  return packet;
}
