import type { Command } from 'commander';
import { escapeControls, quote } from '../base/errors.js';
import { NO_TERM, PLAINTEXT, UNKNOWN_TERM } from '../columns/usage.js';
import { keyringSourceOf } from '../config/config.js';
import { someOf } from '../config/places.js';
import { type KeyStatus, type PlaceStatus, type Status, status } from '../config/status.js';
import { UNQUOTED_HINT } from '../keys/keyring-text.js';
import { UNREADABLE, type Usage, countIn, sumOf, totalOf } from '../store/rotation.js';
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

  const sums = rows.map(([, usages]) => sumOf(usages, (id) => headings.get(id) ?? OTHER));
  const extras = [TENANTS_CURRENT, TENANTS_OLD, OTHER, ...LABELS.values()];
  const columns = [
    ...report[kind].map(({ id }) => headings.get(id)!),
    ...extras.filter((heading) => sums.some((sum) => heading in sum)),
  ];
  const [top, bottom] = [0, 1].map((line) => columns.map((heading) => heading.split('\n')[line]!));
  return [
    ...aligned([
      [kind === 'keys' ? 'Records by key' : 'Blind indexes by search key', ...top!],
      ['', ...bottom!],
      ...rows.map(([name], index) => [
        `  ${name}`,
        ...columns.map((heading) => sums[index]![heading]?.toLocaleString('en') ?? '-'),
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

export function emptyHint(places: string[]): string {
  return `Nothing is in ${someOf(places, 3)}. If that is a surprise, check which database the file connects to.`;
}

/** What needs the operator's attention, other than an old key. */
function findings({ places, keys, tenants }: Status): string[] {
  const lines: string[] = [];
  const namesOf = (test: (place: PlaceStatus) => boolean): string[] =>
    places.filter(test).map(({ name }) => name);
  const having = (label: string): string[] =>
    namesOf((place) => countIn(place.keys, label) + countIn(place.searchKeys, label) > 0);
  function note(names: string[], before: string, after: string): void {
    if (names.length > 0) lines.push(`${before} ${someOf(names, 3)}${after}`);
  }

  const empty = namesOf((place) => place.tenant === undefined && totalOf(place.keys) === 0);
  if (empty.length > 0) lines.push(emptyHint(empty));
  note(
    namesOf(({ listed }) => !listed),
    'Add',
    ' to the configuration, or `sealpack reencrypt` leaves it out.',
  );
  const known = new Set([...keys, ...tenants.flatMap((tenant) => tenant.keys)].map(({ id }) => id));
  const found = Object.keys(sumOf(places.filter(({ listed }) => listed).map((place) => place.keys)));
  note(
    found.filter((id) => !known.has(id) && !LABELS.has(id)),
    'The other keys are',
    '. They belong to another keyring, or were destroyed.',
  );
  note(
    having(PLAINTEXT),
    'There is plaintext in',
    '. `sealpack reencrypt` encrypts it if the column has readPlaintext without writePlaintext.',
  );
  note(
    having(NO_TERM),
    'Some values in',
    ' have no blind index, so no search finds them: run `sealpack reencrypt`.',
  );
  note(
    having(UNKNOWN_TERM),
    'The search keys did not make some blind indexes in',
    '. If the keys are right, run `sealpack reencrypt --reindex`.',
  );
  note(
    having(UNREADABLE),
    'Unreadable values in',
    ' may need any key: restore or delete them. `sealpack reencrypt` names each.',
  );
  return lines;
}

function keySteps({ keys, searchKeys, tenants, places }: Status, inVariable: boolean): string[] {
  const printFlag = inVariable ? ' --print' : '';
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
  return [
    ...ofTenants.slice(0, MAX_TENANT_STEPS),
    ...(more > 0 ? [`Tenants have ${counted(more, 'more key')} besides their current ones: see --json`] : []),
    ...searchKeys.flatMap((key) =>
      stepFor(`Search key ${key.id}`, key, `keys remove --keys SEARCH_KEYRING ${shellWord(key.id)}`),
    ),
    ...keys.flatMap((key) => stepFor(key.id, key, `keys remove ${shellWord(key.id)}${printFlag}`)),
  ];
}

function adviceOf(report: Status, inVariable: boolean): { notes: string[]; next: string[] } {
  // With a wrong keyring, good values look damaged and old keys look new, so any other advice could do harm.
  if (report.missingKeys.length > 0) {
    const check = `Records use ${someOf(report.missingKeys, 3)}, which this keyring lacks: check that it is the one that is deployed. If those keys are gone for good, delete their records.`;
    return {
      notes: inVariable ? [`${UNQUOTED_HINT}. A variable in the shell overrides that file.`] : [],
      next: [check],
    };
  }
  const notes = findings(report);
  if (!report.ok)
    return {
      notes,
      next: ['The count is incomplete, so no key may be removed: fix the errors, and run it again.'],
    };
  const next = keySteps(report, inVariable);
  if (next.length > 0) return { notes, next };
  const start = `${report.keys[0]!.id} is the only key. To start a rotation, run \`sealpack keys add${inVariable ? ' --print' : ''}\``;
  return { notes: [], next: notes.length > 0 ? notes : [start] };
}

async function showStatus(options: ConfigOptions & OutputOptions): Promise<void> {
  const config = await requireConfig(options);
  const report = await status(config);
  const { notes, next } = adviceOf(report, keyringSourceOf(config).file === undefined);
  print(options, { ...report, next }, [
    ...tableOf(report, 'keys'),
    ...tableOf(report, 'searchKeys'),
    'No count sees cookies, files or backups. Keep a key for as long as those need it.',
    ...notes,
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
