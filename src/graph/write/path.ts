import { quote } from '../../base/errors.js';
import type { Container } from '../built-ins.js';
import { Tag } from '../tags.js';
import type { Node } from './node.js';
import type { Place } from './walk.js';

const MAX_STEPS = 32;

/**
 * A path such as `Session.cart[2].onChange`. Inside encrypted data, or everywhere with `hideKeys`, a key that
 * the data chose gives way to its position, as in `Session.tokens.<key 3>`.
 */
export function pathTo(place: Place, hideKeys: boolean): string {
  const trail: { node: Node; slot: number }[] = [];
  for (let at = place; at.parent; at = at.parent) trail.unshift({ node: at.parent, slot: at.slot });
  let hidden = hideKeys;
  const steps = trail.map(({ node, slot }) => {
    hidden ||= node.secretScope !== undefined;
    return stepInto(node, slot, hidden);
  });
  if (steps.length > MAX_STEPS) steps.splice(MAX_STEPS / 2, steps.length - MAX_STEPS, '…');
  return (trail[0]?.node.plan?.name ?? '$') + steps.join('');
}

function stepInto(node: Node, slot: number, hidden: boolean): string {
  if (slot < 0) return '.<unwritten field>';
  if (node.tag === Tag.array || node.tag === Tag.set) return `[${slot}]`;
  const key = node.names ? node.names[slot] : (node.builtIn as Container).keyAt?.(node.items, slot);
  if ((hidden && !node.plan) || (typeof key !== 'string' && typeof key !== 'number')) {
    return `.<key ${node.names ? slot : Math.floor(slot / 2)}>`;
  }
  if (/^\d+$/.test(String(key))) return `[${key}]`;
  return /^#?[A-Za-z_$][\w$]{0,127}$/.test(String(key)) ? `.${key}` : `[${quote(String(key))}]`;
}
