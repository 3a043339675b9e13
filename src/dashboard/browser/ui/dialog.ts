/** Every change is asked for in a dialog, and its outcome is announced at the foot of the page. */
import type { WeirError } from "../../../client/errors.ts";
import { button, form } from "./controls.ts";
import { type Child, div, h } from "./dom.ts";
import { note } from "./parts.ts";

const ANNOUNCE_MS = 8000;
/** A long outcome stays for longer, so that it can be read to its end. */
const MS_PER_CHARACTER = 100;

/** A button's label, and its work, which gives the outcome in words. */
type Action = readonly [label: string, work: () => Promise<string>];

export interface Question {
  readonly title: string;
  /** What will happen. */
  readonly text?: string;
  readonly fields?: readonly Child[];
  readonly submit: Action;
  /** Takes away what `submit` sets, whatever the fields hold. */
  readonly remove?: Action | false;
  readonly isDangerous?: boolean;
}

export const announcement = h("p", { className: "announcement", role: "status" });
let timer: number | undefined;

export function announce(text: string): void {
  announcement.textContent = text;
  clearTimeout(timer);
  timer = setTimeout(
    () => announcement.replaceChildren(),
    Math.max(ANNOUNCE_MS, text.length * MS_PER_CHARACTER),
  );
}

export function reasonOf(error: unknown): string {
  return (error as WeirError).detail ?? (error as Error).message;
}

/** Once closed it leaves the page, with all that it showed. */
export function openDialog(title: string, ...content: Child[]): HTMLDialogElement {
  const dialog = h("dialog", { ariaLabel: title }, h("h2", {}, title), ...content);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** Resolves when the dialog has closed. A failure keeps it open, with the reason and with what was typed. */
export function ask({ title, text, fields = [], submit, remove, isDangerous }: Question): Promise<void> {
  const failure = h("p", { className: "error", role: "alert" });
  const perform =
    ([, work]: Action) =>
    async (): Promise<void> => {
      if (dialog.ariaBusy) return;
      dialog.ariaBusy = "true";
      try {
        announce(await work());
        dialog.close();
      } catch (error) {
        failure.textContent = reasonOf(error);
        if (!dialog.open) announce(reasonOf(error));
      }
      dialog.ariaBusy = null;
    };
  const buttons = div(
    "buttons",
    remove && button(remove[0], perform(remove), "quiet"),
    button("Cancel", () => dialog.close()),
    h("button", { className: isDangerous ? "danger filled" : "primary" }, submit[0]),
  );
  const dialog = openDialog(title, text && note(text), form(perform(submit), ...fields, failure, buttons));
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve()));
}
