import type { Command } from 'commander';
import { usageError } from '../base/errors.js';

/** Commander keeps the last value of an option, and the place that an earlier one named would be passed over. */
export function refuseSecondValues(command: Command): void {
  for (const option of command.options) {
    let first: { value: unknown } | undefined;
    command.on(`option:${option.name()}`, (value: unknown) => {
      const takesSeveral = Array.isArray(command.getOptionValue(option.attributeName()));
      first ??= { value };
      if (!takesSeveral && value !== first.value)
        throw usageError(
          `${option.long} was given twice, and takes one value. Run the command once for each.`,
        );
    });
  }
  command.commands.forEach(refuseSecondValues);
}

/** The parser of an option that may be repeated. */
export function collect(value: string, earlier: string[] = []): string[] {
  return earlier.includes(value) ? earlier : [...earlier, value];
}
