// Which columns of an entity its marks mean.
import { quote, usageError } from '../../base/errors.js';
import type { Class } from '../../classes/class-options.js';
import { isMarkedEncrypted, markedFields } from '../../classes/marked-fields.js';
import type { ColumnMetadata, EmbeddedMetadata, EntityMetadata } from './internals.js';

/** An entity of an EntitySchema may have no class. */
function isMarkedOn(owner: unknown, field: string): boolean {
  return typeof owner === 'function' && isMarkedEncrypted(owner as Class, field);
}

/** A mark on an embedded entity covers all its columns. */
export function isMarked(entity: EntityMetadata, column: ColumnMetadata): boolean {
  // A relation's own column holds another table's key.
  if (column.referencedColumn || column.isDiscriminator || column.isVirtualProperty) return false;
  let field = column.propertyName;
  for (let embedded = column.embeddedMetadata; embedded; embedded = embedded.parentEmbeddedMetadata) {
    if (isMarkedOn(embedded.type, field)) return true;
    field = embedded.propertyName;
  }
  return isMarkedOn(entity.target, field);
}

function isAccessor(type: Class, field: string): boolean {
  for (let level = type.prototype; level; level = Object.getPrototypeOf(level)) {
    const descriptor = Object.getOwnPropertyDescriptor(level, field);
    if (descriptor) return !('value' in descriptor);
  }
  return false;
}

/** Refuses a mark whose value TypeORM stores somewhere else: in another table, or in the field behind an accessor. */
export function checkMarks(entity: EntityMetadata): void {
  for (const embedded of [undefined, ...entity.allEmbeddeds]) {
    const owner = embedded ? embedded.type : entity.target;
    if (typeof owner !== 'function') continue;
    for (const field of markedFields(owner as Class)) {
      const isThisField = (member: { propertyName: string; embeddedMetadata?: EmbeddedMetadata }): boolean =>
        member.propertyName === field && member.embeddedMetadata === embedded;
      const place = `${quote(field)} of entity ${quote(entity.name)}`;
      if (entity.relations.some(isThisField)) {
        throw usageError(`The relation ${place} cannot be encrypted. Mark the columns of the other entity.`);
      }
      if (isAccessor(owner as Class, field) && !entity.columns.some(isThisField)) {
        throw usageError(
          `The accessor ${place} is marked, and is no column. Mark the column that keeps its value.`,
        );
      }
    }
  }
}

/** Refuses an object with marks on its way into a JSON column that is not encrypted. */
export function checkNoMarksInside(root: unknown, column: ColumnMetadata, retyping: () => string): void {
  const reached = new Set([root]);
  for (const value of reached) {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) continue;
    const type: unknown = Object.getPrototypeOf(value)?.constructor;
    const isPlain = type === Object || type === Array;
    for (const [field, inner] of Object.entries(value)) {
      if (!isPlain && isMarkedOn(type, field)) {
        throw usageError(
          `Column ${quote(column.databaseName)} is not encrypted, and its JSON would hold the marked field ${quote(field)}. ` +
            `Mark the column too. ${retyping()}`,
        );
      }
      if (typeof inner === 'object') reached.add(inner);
    }
  }
}
