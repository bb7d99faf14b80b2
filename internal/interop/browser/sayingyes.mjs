// A person who has only an account says yes to two applications, and withdraws from the first.
import { writeFileSync } from "node:fs";
import { args, runTestStep } from "./harness.mjs";
import { asPerson } from "./person.mjs";

const { email, password, secondApp, reportFile } = JSON.parse(await runTestStep("begin"));

await asPerson(async (person, page) => {
  const requests = [];
  page.on("request", (request) => requests.push(request));

  await page.goto(args.link);
  await person.see("must not be run by the application", "webapp-welcome");
  await person.press("link", "Connect your Pod");
  await person.see("sent you here", "portal-welcome");
  await person.press("button", "Continue to log in");
  await person.typeLogin(email, password);
  await person.press("button", "Log in");
  await person.press("button", "Authorize");
  await person.see("What will be written", "portal-setup");
  await person.press("button", "Agree and set up");
  await person.see("If you continue", "portal-introduce");
  await person.press("button", "Yes, continue");
  await person.see("Step 1 of 2", "portal-request");
  await person.tick("Service provision");
  await person.press("button", "Continue");
  await person.see("Step 2 of 2", "portal-confirm");
  await person.press("button", "Grant consent");
  await person.see("Your steps: 8000", "webapp-steps");
  const first = person.takeCounts();
  await runTestStep("granted");

  // This one declares health data, which takes a click of its own.
  await page.goto(secondApp);
  await person.press("link", "Connect your Pod");
  await person.press("button", "Yes, continue");
  await person.tick("Academic research");
  await person.press("button", "Continue");
  await person.tick("I explicitly consent");
  await person.press("button", "Grant consent");
  await person.see("The study read 8000");
  const second = person.takeCounts();

  await page.goto(args.link);
  await person.press("link", "Withdraw in your portal");
  await person.see("Signed receipt", "portal-consent");
  await person.press("link", /^Withdraw$/);
  await person.see("What happens next", "portal-withdraw");
  await person.press("button", "Withdraw consent");
  await person.see("Consent withdrawn");
  await person.see(/^Acknowledged$/, "portal-withdrawn");
  await runTestStep("withdrawn");
  await page.goto(args.link);
  await person.see("We hold no copy", "webapp-erased");

  const appOrigins = [args.link, secondApp].map((link) => new URL(link).origin);
  const toApps = requests.filter((request) => appOrigins.includes(new URL(request.url()).origin));
  const cookies = await page.context().cookies();
  writeFileSync(reportFile, JSON.stringify({
    first,
    second,
    sentToApps: await Promise.all(toApps.map(async (r) => ({ url: r.url(), rest: JSON.stringify([await r.allHeaders(), r.postData()]) }))),
    codes: requests.flatMap((request) => new URL(request.url()).searchParams.getAll("code")),
    loginCookies: cookies.filter((cookie) => cookie.domain === "localhost").map((cookie) => cookie.value),
  }));
});
