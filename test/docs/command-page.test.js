/** docs/reference/command.md has every command and flag, and its samples print what it shows. */
import { expect, test } from "vitest";
import { createProgram } from "../../src/cli/program.ts";
import { read } from "../support/docs.js";
import { followGuide } from "../support/guide.js";

const PAGE = "docs/reference/command.md";
const program = createProgram(() => {});

/** The text under each heading, by the heading's anchor. */
const sections = new Map(
  read(PAGE)
    .split(/^#+ /m)
    .map((text) => [text.split("\n")[0].toLowerCase().replaceAll(" ", "-"), text]),
);

/** The commands that do something, with their full names, such as `weir key create`. */
const commandsIn = (command, name) =>
  command.commands.length === 0
    ? [{ name, command }]
    : command.commands.flatMap((child) => commandsIn(child, `${name} ${child.name()}`));

const flagsOf = ({ options }) => options.flatMap(({ short, long }) => [short, long].filter(Boolean));
const missingFlags = (command, text) =>
  flagsOf(command).filter((flag) => !new RegExp(`\`${flag}[\` ]`).test(text));

test.for(commandsIn(program, "weir"))(
  "$name has a sample, its output and every flag",
  ({ name, command }) => {
    const section = sections.get(name.replaceAll(" ", "-")) ?? "";
    expect(section).toMatch(
      new RegExp(
        `\`\`\`sh\n[^\`]*${name.replace("weir", "weir(?: --)?")}\\b[^\`]*\`\`\`\n\n\`\`\`text title="Output"`,
      ),
    );
    const shared = [...section.matchAll(/\(#(\w+-flags)\)/g)].map(([, anchor]) => sections.get(anchor));
    expect(missingFlags(command, [section, ...shared].join("\n"))).toEqual([]);
  },
);

test("the flags of every command are listed", () => {
  expect(missingFlags(program, sections.get("flags-of-every-command"))).toEqual([]);
});

test("the samples run in order, and print what the page shows", { timeout: 300_000 }, async () => {
  await followGuide(PAGE);
});
