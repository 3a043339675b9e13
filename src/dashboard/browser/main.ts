/** Signs in, shows the page that the address names, and keeps it fresh. */
import { addressed, linkTo } from "./address.ts";
import { customerPage } from "./customer/page.ts";
import { retiredPolicyPage } from "./customer/retired.ts";
import { customersPage } from "./customers.ts";
import { type Section, show, showFailure } from "./frame.ts";
import { keysPage } from "./keys/page.ts";
import { policyNamed } from "./names.ts";
import { signIn } from "./sign-in.ts";
import { trafficPage } from "./traffic/page.ts";
import { reasonOf } from "./ui/dialog.ts";
import { empty } from "./ui/parts.ts";
import type { View } from "./view.ts";

const session = await signIn(show);
// Made once, so that each is found again with its filters and on its page.
const sections: Record<Section, View> = {
  "#": trafficPage(session),
  "#customers": customersPage(session),
  "#keys": keysPage(session),
};
let view: View;
let timer: number | undefined;

async function refresh(): Promise<void> {
  const refreshed = view;
  const message = await refreshed.refresh?.().then(() => "", reasonOf);
  if (refreshed !== view) return;
  showFailure(message ?? "");
  clearTimeout(timer);
  if (view.everyMs && !document.hidden) timer = setTimeout(refresh, view.everyMs());
}

function open(next: View, section: Section): void {
  clearTimeout(timer);
  view = next;
  show(view, section);
  refresh();
}

function noSuchKey(reason: string): void {
  open({ title: "No such key", content: [empty("This address names no key", reason)] }, "#customers");
}

async function route(): Promise<void> {
  const subject = addressed();
  if (!subject) {
    const section = Object.hasOwn(sections, location.hash) ? (location.hash as Section) : "#";
    return open(sections[section], section);
  }
  if (!subject.exact) {
    // It may hold a raw secret, so it leaves the address at once.
    history.replaceState(history.state, "", "#unknown");
    return linkTo(session, subject).then(
      (link) => location.replace(link),
      (error) => noSuchKey(reasonOf(error)),
    );
  }
  const policy = policyNamed(session.config, subject.policy);
  open(policy ? customerPage(session, policy, subject) : retiredPolicyPage(session, subject), "#customers");
}

addEventListener("hashchange", route);
document.addEventListener("visibilitychange", () => document.hidden || (view?.everyMs && refresh()));
route();
