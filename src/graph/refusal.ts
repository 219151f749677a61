import type { ErrorCode } from '../base/errors.js';

interface RefusalDetails {
  code?: ErrorCode;
  /** The position of the field that is at fault, in the instance that is refused. */
  slot?: number;
  thrown?: unknown;
  /** True if the fix for the place where the value stands applies too, such as making its field transient. */
  orLeaveOut?: boolean;
  /** True if the value may be a part of a library's class, which then needs a stored form of its own. */
  mayBeInternal?: boolean;
}

/** Why a value cannot be written. It becomes an error once its path can be told without naming a secret. */
export class Refusal {
  readonly problem: string;
  readonly fix: string | undefined;
  readonly details: RefusalDetails;

  constructor(problem: string, fix: string | undefined, details: RefusalDetails = {}) {
    this.problem = problem;
    this.fix = fix;
    this.details = details;
  }
}
