/** The command that checks a running Weir, and its flags. */
import { type Command, InvalidArgumentError } from "commander";
import { type DoctorOptions, doctor } from "../doctor/doctor.ts";
import { type Run, withWeir } from "../flags.ts";

export function addDoctorCommand(program: Command, run: Run): void {
  withWeir(program.command("doctor"))
    .description("check that a running Weir works, and that callers cannot bypass it")
    .argument("[file]", "a config to compare with the running one, for changes that would strand stored data")
    .option("--path <path>", "the path to try on each upstream, after its base path", upstreamPath, "/")
    .action(run((file: string | undefined, options: DoctorOptions) => doctor({ ...options, file })));
}

/** The path is joined to an upstream's URL as text, so without the slash it could name another host. */
function upstreamPath(written: string): string {
  if (written.startsWith("/")) return written;
  throw new InvalidArgumentError("It must start with a slash, such as /orders.");
}
