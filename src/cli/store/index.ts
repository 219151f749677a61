import type { Command } from 'commander';
import { addStoreGet } from './get.js';
import { addStoreRotate } from './rotate.js';
import { URL_HELP, addStoreOptions } from '../store-url.js';
import { addStoreUsage } from './usage.js';

export function addStoreCommands(program: Command): void {
  const store = program.command('store').description('count, re-encrypt or read one store, given by its URL');
  const onStore = (name: string): Command => addStoreOptions(store.command(name).argument('[url]', URL_HELP));
  addStoreUsage(onStore('usage'));
  addStoreRotate(onStore('rotate'));
  addStoreGet(onStore('get'));
}
