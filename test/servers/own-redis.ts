// Redis servers on loopback that belong to one test file, which may stop them and move their slots.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { expect, vi } from 'vitest';

export const eventually = (check) => vi.waitFor(check, { timeout: 50_000, interval: 50 });

export async function freePorts(count) {
  const probes = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(probes.map((probe) => once(probe, 'listening')));
  const ports = probes.map((probe) => probe.address().port);
  await Promise.all(probes.map((probe) => once(probe.close(), 'close')));
  return ports;
}

async function launch(port, settings, flags = []) {
  const folder = mkdtempSync(join(tmpdir(), 'sealpack-'));
  const file = join(folder, 'redis.conf');
  writeFileSync(file, ['bind 127.0.0.1', `port ${port}`, `dir ${folder}`, ...settings, ''].join('\n'));
  let child;
  let exited;
  const server = {
    port,
    url: `redis://127.0.0.1:${port}`,
    /** Each command has a connection of its own, so that it outlives nothing. */
    async call(...command) {
      const client = new Redis(port, '127.0.0.1', {
        retryStrategy: null,
        enableReadyCheck: false,
        protocol: 2,
      });
      return client
        .on('error', () => {})
        .call(...command)
        .finally(() => client.disconnect());
    },
    async start() {
      child = spawn('redis-server', [file, ...flags], { stdio: 'ignore' });
      exited = once(child, 'exit');
      await eventually(() => server.call('PING'));
      return server;
    },
    kill: () => (child.kill('SIGKILL'), exited),
    remove: () => server.kill().then(() => rmSync(folder, { recursive: true, force: true })),
  };
  return server.start();
}

const DATA_SETTINGS = ['save ""', 'repl-diskless-sync-delay 0'];

export async function startRedis(...settings) {
  const [port] = await freePorts(1);
  return launch(port, [...DATA_SETTINGS, ...settings]);
}

export async function startClusterOfOne() {
  const [port, bus] = await freePorts(2);
  const settings = ['cluster-enabled yes', `cluster-port ${bus}`, 'cluster-announce-ip 127.0.0.1'];
  const server = await launch(port, [...DATA_SETTINGS, ...settings]);
  await server.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
  await eventually(async () => expect(await server.call('CLUSTER', 'INFO')).toContain('cluster_state:ok'));
  return server;
}

/** Watches the master at `url`, under the name `main`. */
export async function startSentinel(url) {
  const [port] = await freePorts(1);
  return launch(port, [`sentinel monitor main 127.0.0.1 ${new URL(url).port} 1`], ['--sentinel']);
}

export const isReplicating = async (server) =>
  (await server.call('INFO', 'replication')).includes('master_link_status:up');

/** Three masters, each with a replica. It fails over only when it is told to. */
export async function startCluster() {
  const ports = await freePorts(12);
  const nodes = await Promise.all(
    ports
      .slice(0, 6)
      .map((port, index) =>
        launch(port, [
          ...DATA_SETTINGS,
          'cluster-enabled yes',
          `cluster-port ${ports[index + 6]}`,
          'cluster-replica-no-failover yes',
          'cluster-allow-replica-migration no',
          'cluster-node-timeout 60000',
        ]),
      ),
  );
  for (const [index, node] of nodes.entries()) {
    node.id = await node.call('CLUSTER', 'MYID');
    await node.call('CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
    if (index < 3)
      await node.call('CLUSTER', 'ADDSLOTSRANGE', index * 5462, Math.min(index * 5462 + 5461, 16_383));
  }
  for (const [index, node] of nodes.entries()) {
    for (let other = 0; other < index; other++) {
      await node.call('CLUSTER', 'MEET', '127.0.0.1', ports[other], ports[other + 6]);
    }
  }
  const shards = [0, 1, 2].map((index) => ({ master: nodes[index], replica: nodes[index + 3] }));
  for (const { master, replica } of shards)
    await eventually(() => replica.call('CLUSTER', 'REPLICATE', master.id));

  /** Until every node is up, and knows each one's role. */
  const settled = () =>
    eventually(async () => {
      for (const node of nodes) {
        expect(await node.call('CLUSTER', 'INFO')).toContain('cluster_state:ok');
        const lines = await node.call('CLUSTER', 'NODES');
        for (const { master, replica } of shards) {
          expect(lines).toMatch(new RegExp(`^${replica.id} \\S+ (myself,)?slave\\S* ${master.id}`, 'm'));
        }
      }
      for (const { replica } of shards) expect(await isReplicating(replica)).toBe(true);
    });
  await settled();

  return {
    shards,
    settled,
    /** `mode` is TAKEOVER where the master is down. */
    async failOver(shard, ...mode) {
      await shard.replica.call('CLUSTER', 'FAILOVER', ...mode);
      await eventually(async () => expect((await shard.replica.call('ROLE'))[0]).toBe('master'));
      [shard.master, shard.replica] = [shard.replica, shard.master];
    },
    /** Moves the slot's keys, and gives the function that hands the slot over. */
    async startMoving(slot, from, to) {
      await to.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', from.id);
      await from.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', to.id);
      const keys = await from.call('CLUSTER', 'GETKEYSINSLOT', slot, 1000);
      await from.call('MIGRATE', '127.0.0.1', to.port, '', 0, 30_000, 'KEYS', ...keys);
      return async () => {
        for (const node of new Set([to, from, ...shards.map(({ master }) => master)])) {
          await node.call('CLUSTER', 'SETSLOT', slot, 'NODE', to.id);
        }
      };
    },
    remove: () => Promise.all(nodes.map((node) => node.remove())),
  };
}
