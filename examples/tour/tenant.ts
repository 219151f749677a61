// Two customers with keys of their own. Destroying one's keys makes every copy of its data unreadable.
import assert from 'node:assert/strict';
import type { Serializer } from 'sealpack';
import type { App } from './app.js';
import { showRefusal } from './show.js';

export async function eraseTenant({ serializer, tenants }: App): Promise<void> {
  const serializerOf = (tenant: string): Serializer => serializer.withKeys(tenants.keysOf(tenant));
  const backup = {
    north: await serializerOf('north').serialize('invoice 1'),
    south: await serializerOf('south').serialize('invoice 2'),
  };
  assert.equal(await serializerOf('north').deserialize(backup.north), 'invoice 1');

  await tenants.erase('north');
  await showRefusal(serializerOf('north').deserialize(backup.north), 'ERR_KEY_ERASED');
  console.log(`Tenant south still reads: ${await serializerOf('south').deserialize(backup.south)}`);
}
