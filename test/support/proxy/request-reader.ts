const HEADER_BYTES = 4;
const GREETING = 0x0a;
const OK = 0x00;
const PREPARE = 0x16;
const EXECUTE = 0x17;

export interface Request {
  readonly bytes: Buffer;
  /** What patterns are matched against. */
  readonly text: string;
}

/**
 * Cuts a client's bytes into requests. A prepared statement sends its SQL only once, so for MySQL the text is
 * remembered and shown at each execution, and not at the preparation. Other protocols are read as they arrive.
 */
export class RequestReader {
  readonly #statements = new Map<number, string>();
  #isMySql: boolean | undefined;
  #unread: Buffer = Buffer.alloc(0);
  #preparing: string | undefined;

  fromServer(bytes: Buffer): void {
    this.#isMySql ??= bytes[3] === 0 && bytes[HEADER_BYTES] === GREETING;
    if (this.#preparing !== undefined && bytes[HEADER_BYTES] === OK && bytes.length >= HEADER_BYTES + 5) {
      this.#statements.set(bytes.readUInt32LE(HEADER_BYTES + 1), this.#preparing);
    }
    this.#preparing = undefined;
  }

  fromClient(bytes: Buffer): Request[] {
    // A MySQL client never speaks first.
    this.#isMySql ??= false;
    if (!this.#isMySql) return [{ bytes, text: bytes.toString() }];

    const requests: Request[] = [];
    this.#unread = Buffer.concat([this.#unread, bytes]);
    while (this.#unread.length >= HEADER_BYTES) {
      const length = HEADER_BYTES + this.#unread.readUIntLE(0, 3);
      if (this.#unread.length < length) break;
      const packet = this.#unread.subarray(0, length);
      this.#unread = this.#unread.subarray(length);
      requests.push({ bytes: packet, text: this.#textOf(packet) });
    }
    return requests;
  }

  #textOf(packet: Buffer): string {
    const command = packet[3] === 0 ? packet[HEADER_BYTES] : undefined;
    const body = packet.subarray(HEADER_BYTES + 1);
    if (command === EXECUTE) return `${this.#statements.get(body.readUInt32LE(0))}\n${body.toString()}`;
    if (command !== PREPARE) return body.toString();
    this.#preparing = body.toString();
    return '';
  }
}
