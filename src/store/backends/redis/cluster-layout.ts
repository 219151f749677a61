// Reads what CLUSTER NODES says about the slots.

const SLOT_COUNT = 16_384;

/** The cluster as one node sees it. */
export interface Layout {
  /** The id of the node that answered. */
  self: string;
  /** True if that node is handing a slot over, or taking one. */
  isMoving: boolean;
  /** The masters that have slots, sorted by id. */
  owners: Owner[];
}

export interface Owner {
  id: string;
  /** Grows when the node gains a slot. */
  epoch: string;
  /** Such as `0-5460` or `7000`. */
  ranges: string[];
}

/** A line is: id, address, flags, master, ping, pong, epoch, link, slots. A slot on the move is in brackets. */
export function parseLayout(reply: string): Layout {
  const layout: Layout = { self: '', isMoving: false, owners: [] };
  for (const line of reply.trim().split('\n').toSorted()) {
    const [id = '', , flags = '', , , , epoch = '', , ...slots] = line.trim().split(' ');
    const ranges = slots.filter((slot) => !slot.startsWith('['));
    if (flags.includes('myself')) layout.self = id;
    if (ranges.length < slots.length) layout.isMoving = true;
    if (flags.includes('master') && ranges.length > 0) layout.owners.push({ id, epoch, ranges });
  }
  return layout;
}

/** The lowest slot that none of these owners has. */
export function firstSlotOutside(owners: Owner[]): number | undefined {
  const covered = new Uint8Array(SLOT_COUNT);
  for (const range of owners.flatMap(({ ranges }) => ranges)) {
    const [first, last = first] = range.split('-');
    covered.fill(1, Number(first), Number(last) + 1);
  }
  const slot = covered.indexOf(0);
  return slot === -1 ? undefined : slot;
}

/** Some key of ours that lies in this slot. */
export function keyInSlot(slot: number): string {
  for (let count = 0; ; count++) {
    const key = `sealpack:slot-${count}`;
    if (crc16(key) % SLOT_COUNT === slot) return key;
  }
}

/** CRC-16/XMODEM of ASCII text, by which Redis places a key. */
function crc16(text: string): number {
  let crc = 0;
  for (let index = 0; index < text.length; index++) {
    crc ^= text.charCodeAt(index) << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc;
}
