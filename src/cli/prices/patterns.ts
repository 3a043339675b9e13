/** Converts the package's rules for a model's name into patterns with stars. */
import type { MatchLogic } from "@pydantic/genai-prices";
import { leavesOf } from "./catalog.ts";

/** The two ways in which the package's regular expressions spell a date at the end of a name. */
const DATES = [
  { ending: String.raw`\d{8}$`, sample: "20260101" },
  { ending: String.raw`\d{4}-\d{2}-\d{2}$`, sample: "2026-01-01" },
];
/** A regular expression that is anchored at its start, and has only plain or escaped characters after that. */
const PLAIN = /^\^((?:[\w/@:=-]|\\[.[\]])+)(\$?)$/;

export interface Candidate {
  readonly pattern: string;
  /** A name that the pattern is meant for. */
  readonly sample: string;
  /** True if the star stands for the rest of a date. The sample's date is then made up. */
  readonly isDated?: true;
}

export interface Translation {
  readonly candidates: readonly Candidate[];
  /** False if the rule matches names that no pattern can describe. */
  readonly isComplete: boolean;
}

/** The patterns are only candidates: the package takes the first rule that matches, and Weir takes the longest. */
export function translate(rule: MatchLogic): Translation {
  if ("or" in rule) return joined(rule.or.map(translate));
  if ("regex" in rule) return fromRegex(rule.regex);
  if ("and" in rule) {
    const samples = leavesOf(rule).flatMap((leaf) => translate(leaf).candidates.map(({ sample }) => sample));
    return { candidates: samples.map((sample) => ({ pattern: sample, sample })), isComplete: false };
  }
  if ("equals" in rule) return single(rule.equals, rule.equals);
  if ("starts_with" in rule) return single(`${rule.starts_with}*`, rule.starts_with);
  if ("ends_with" in rule) return single(`*${rule.ends_with}`, rule.ends_with);
  return single(`*${rule.contains}*`, rule.contains);
}

function fromRegex(source: string): Translation {
  const [, before, choices, after] = /^(.*?)(?<!\\)\[([-@]+)\](.*)$/.exec(source) ?? [];
  if (choices) return joined([...choices].map((choice) => fromRegex(`${before}${choice}${after}`)));

  const date = DATES.find(({ ending }) => source.endsWith(ending));
  const endsInDigit = source.endsWith(String.raw`\d`);
  const ending = date?.ending ?? (endsInDigit ? String.raw`\d` : "");
  const [, escaped, anchor] = PLAIN.exec(source.slice(0, source.length - ending.length)) ?? [];
  if (escaped === undefined) return { candidates: [], isComplete: false };
  const text = escaped.replaceAll("\\", "");
  // The decade keeps a dated name apart from another version or size, such as NAME-5 or NAME-20b.
  if (date)
    return {
      candidates: [{ pattern: `${text}202*`, sample: text + date.sample, isDated: true }],
      isComplete: true,
    };
  if (endsInDigit) return joined([..."0123456789"].map((digit) => single(`${text}${digit}*`, text + digit)));
  return single(anchor ? text : `${text}*`, text);
}

function single(pattern: string, sample: string): Translation {
  return { candidates: [{ pattern, sample }], isComplete: true };
}

function joined(translations: readonly Translation[]): Translation {
  return {
    candidates: translations.flatMap(({ candidates }) => candidates),
    isComplete: translations.every(({ isComplete }) => isComplete),
  };
}
