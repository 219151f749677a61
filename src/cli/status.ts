import type { Command } from 'commander';
import { escapeControls, quote } from '../base/errors.js';
import { NO_TERM, PLAINTEXT, UNKNOWN_TERM } from '../columns/usage.js';
import { type Usage, countIn } from '../config/census.js';
import { keyringSourceOf } from '../config/config.js';
import { type KeyStatus, type Status, status } from '../config/status.js';
import { UNREADABLE, totalOf } from '../store/rotation.js';
import { type ConfigOptions, addConfigOption, requireConfig } from './config-file.js';
import { type OutputOptions, counted, print, printProblems } from './output.js';

type Kind = 'keys' | 'searchKeys';

const MAX_TENANT_STEPS = 5;
const TENANTS_CURRENT = 'tenant keys\ncurrent';
const TENANTS_OLD = 'tenant keys\nolder';
const OTHER = '\nother keys';
const LABELS = new Map([
  [PLAINTEXT, '\nplaintext'],
  [NO_TERM, '\nno index'],
  [UNKNOWN_TERM, '\nunknown'],
  [UNREADABLE, '\nunreadable'],
]);

/** The first column is aligned to the left, and the others to the right. */
function aligned(rows: string[][]): string[] {
  const widths = rows[0]!.map((_, index) =>
    rows.reduce((most, row) => Math.max(most, row[index]!.length), 0),
  );
  return rows.map((row) =>
    row
      .map((cell, index) => (index === 0 ? cell.padEnd(widths[0]!) : cell.padStart(widths[index]!)))
      .join('  ')
      .trimEnd(),
  );
}

/** Places by key. All tenants share one row and two columns, so the table's size does not grow with them. */
function tableOf(report: Status, kind: Kind): string[] {
  const headings = new Map(LABELS);
  for (const { id, state } of report.tenants.flatMap((tenant) => tenant[kind]))
    headings.set(id, state === 'current' || state === 'staged' ? TENANTS_CURRENT : TENANTS_OLD);
  for (const { id, state } of report[kind]) headings.set(id, `${id}\n${state}`);

  const places = report.places.filter((place) => place[kind]);
  if (places.length === 0) return [];
  const ofTenants = places.filter(({ tenant }) => tenant !== undefined);
  const tenants = new Set(ofTenants.map(({ tenant }) => tenant)).size;
  const rows = places
    .filter(({ tenant }) => tenant === undefined)
    .map((place): [string, Usage[]] => [place.name, [place[kind]!]]);
  if (tenants > 0) {
    const name = `${counted(ofTenants.length, 'place')} of ${counted(tenants, 'tenant')}`;
    rows.push([name, ofTenants.map((place) => place[kind]!)]);
  }

  const sums = rows.map(([, usages]) => {
    const sum = new Map<string, number>();
    for (const [id, count] of usages.flatMap((usage) => Object.entries(usage))) {
      const heading = headings.get(id) ?? OTHER;
      sum.set(heading, (sum.get(heading) ?? 0) + count);
    }
    return sum;
  });
  const extras = [TENANTS_CURRENT, TENANTS_OLD, OTHER, ...LABELS.values()];
  const columns = [
    ...report[kind].map(({ id }) => headings.get(id)!),
    ...extras.filter((heading) => sums.some((sum) => sum.has(heading))),
  ];
  const [top, bottom] = [0, 1].map((line) => columns.map((heading) => heading.split('\n')[line]!));
  return [
    ...aligned([
      [kind === 'keys' ? 'Records by key' : 'Blind indexes by search key', ...top!],
      ['', ...bottom!],
      ...rows.map(([name], index) => [
        `  ${name}`,
        ...columns.map((heading) => sums[index]!.get(heading)?.toLocaleString('en') ?? '-'),
      ]),
    ]),
    '',
  ];
}

/** An argument that a shell, and this command, take as it is. */
function shellWord(text: string): string {
  const word = /^[\w.@/:+-]+$/.test(text) ? text : `'${escapeControls(text).replaceAll("'", "'\\''")}'`;
  return text.startsWith('-') ? `-- ${word}` : word;
}

function some(names: string[]): string {
  return names.length > 3 ? `${names.slice(0, 3).join(', ')} and ${names.length - 3} more` : names.join(', ');
}

/** What needs the operator's attention, other than an old key. */
function findings({ places, keys, tenants }: Status): string[] {
  const known = new Set([...keys, ...tenants.flatMap((tenant) => tenant.keys)].map(({ id }) => id));
  const others = places
    .filter(({ listed }) => listed)
    .flatMap((place) => Object.keys(place.keys).filter((id) => !known.has(id) && !LABELS.has(id)));
  const having = (label: string, ...kinds: Kind[]): string[] =>
    places.filter((place) => kinds.some((kind) => countIn(place[kind], label) > 0)).map(({ name }) => name);
  const line = (names: string[], text: (list: string) => string): string[] =>
    names.length > 0 ? [text(some(names))] : [];
  return [
    ...line(
      places
        .filter((place) => place.tenant === undefined && totalOf(place.keys) === 0)
        .map(({ name }) => name),
      (list) => `Nothing is in ${list}. If that is a surprise, check which database the file connects to.`,
    ),
    ...line(
      places.filter(({ listed }) => !listed).map(({ name }) => name),
      (list) => `Add ${list} to the configuration, or \`sealpack reencrypt\` leaves it out.`,
    ),
    ...line(
      [...new Set(others)],
      (list) => `The other keys are ${list}. They belong to another keyring, or are missing from this one.`,
    ),
    ...line(
      having(PLAINTEXT, 'keys'),
      (list) => `There is plaintext in ${list}. To encrypt it, set readPlaintext and re-encrypt.`,
    ),
    ...line(
      having(NO_TERM, 'searchKeys'),
      (list) =>
        `Some values in ${list} have no blind index, so no search finds them: run \`sealpack reencrypt\`.`,
    ),
    ...line(
      having(UNKNOWN_TERM, 'searchKeys'),
      (list) =>
        `The search keys did not make some blind indexes in ${list}. If the keys are right, run \`sealpack reencrypt --reindex\`.`,
    ),
    ...line(
      having(UNREADABLE, 'keys', 'searchKeys'),
      (list) =>
        `Unreadable values in ${list} may need any key: restore or delete them. \`sealpack reencrypt\` names each.`,
    ),
  ];
}

/** `printFlag` is " --print" for a keyring in a variable. */
function nextSteps(report: Status, printFlag: string): string[] {
  if (!report.ok)
    return ['The count is incomplete, so no key may be removed: fix the errors, and run it again.'];
  const { keys, searchKeys, tenants, places } = report;
  const listed = places.filter((place) => place.listed).length;
  const everywhere = listed === 1 ? 'in the one place' : `in all ${listed} places`;
  function stepFor(subject: string, { state, records }: KeyStatus, removal: string): string[] {
    if (state === 'current') return [];
    if (state === 'staged') return [`${subject} is staged: once it is current, run \`sealpack reencrypt\``];
    if (state === 'unused') return [`${subject} is unused ${everywhere}: run \`sealpack ${removal}\``];
    if (records > 0)
      return [`${subject} is used by ${counted(records, 'record')}: run \`sealpack reencrypt\``];
    return [`${subject} has no records, but may still be needed: \`sealpack ${removal}\` says why`];
  }

  const ofTenants = tenants.flatMap(({ name, keys: own, searchKeys: ownSearch }) =>
    [...own, ...ownSearch].flatMap((key) =>
      stepFor(`${key.id} of tenant ${quote(name)}`, key, `tenants retire ${shellWord(name)} ${key.id}`),
    ),
  );
  const more = ofTenants.length - MAX_TENANT_STEPS;
  const steps = [
    ...ofTenants.slice(0, MAX_TENANT_STEPS),
    ...(more > 0 ? [`Tenants have ${counted(more, 'more key')} besides their current ones: see --json`] : []),
    ...searchKeys.flatMap((key) =>
      stepFor(`Search key ${key.id}`, key, `keys remove --keys SEARCH_KEYRING ${shellWord(key.id)}`),
    ),
    ...keys.flatMap((key) => stepFor(key.id, key, `keys remove ${shellWord(key.id)}${printFlag}`)),
  ];
  if (steps.length > 0) return steps;
  return [`${keys[0]!.id} is the only key. To start a rotation, run \`sealpack keys add${printFlag}\``];
}

async function showStatus(options: ConfigOptions & OutputOptions): Promise<void> {
  const config = await requireConfig(options);
  const report = await status(config);
  const next = nextSteps(report, keyringSourceOf(config).file === undefined ? ' --print' : '');
  print(options, { ...report, next }, [
    ...tableOf(report, 'keys'),
    ...tableOf(report, 'searchKeys'),
    'No count sees cookies, files or backups. Keep a key for as long as those need it.',
    ...findings(report),
    '',
    ...next,
  ]);
  printProblems(options, report.problems);
}

export function addStatusCommand(program: Command): void {
  addConfigOption(program.command('status'))
    .description('count the records under each key, in every place that the configuration lists')
    .action(showStatus);
}
