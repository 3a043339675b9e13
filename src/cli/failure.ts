export const EXIT = {
  /** A file, or a value that Weir was given, is wrong. */
  invalid: 1,
  /** The command line is wrong. */
  usage: 2,
  /** Weir could not be reached, or did not take the token. */
  unavailable: 3,
} as const;

/** Ends the command with a message and an exit code, and no stack trace. */
export class Failure extends Error {
  override readonly name = "Failure";
  readonly exitCode: number;

  constructor(message: string, exitCode: number = EXIT.invalid) {
    super(message);
    this.exitCode = exitCode;
  }
}
