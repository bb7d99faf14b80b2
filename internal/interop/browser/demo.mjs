// Takes the example with no arguments through the pages that sayingyes.mjs does not reach.
import { args } from "./harness.mjs";
import { asPerson } from "./person.mjs";

await asPerson(async (person, page) => {
  await page.goto(args.link);
  await person.press("link", "Connect your Pod");
  await person.press("button", "Continue to log in");
  await person.see("This is a fake Pod", "fake-login");
  await person.press("button", "Log in as alice");
  await person.press("button", "Agree and set up");
  await person.press("button", "No, do not tell it");
  await person.see("You chose not to connect", "webapp-declined");

  await page.goto(args.link);
  await person.press("link", "Connect your Pod");
  await person.press("button", "Yes, continue");
  await person.press("button", /^Refuse$/);
  await person.see("You said no", "webapp-refused");

  await person.press("link", "Connect your Pod");
  await person.press("button", "Yes, continue");
  await person.tick("Service provision");
  await person.press("button", "Continue");
  await person.press("button", "Grant consent");
  await person.see("Your steps: 8000");

  await person.press("link", "Withdraw in your portal");
  await person.see("Signed receipt");
  const portal = new URL("/", page.url());
  await page.goto(`${portal}connect?invitation=bad`);
  await person.see("Go to the portal's first page", "portal-bad-link");
  await page.goto(`${portal}account`);
  await person.see("Add a lasting login", "portal-account");
  await person.press("link", "Leave this portal");
  await person.see("Leaving withdraws nothing", "portal-leave");
  await person.press("button", "Leave and erase");
  await person.see("have been erased here", "portal-left");
});
