// Visits and audits every page of the example's sample data.
import assert from "node:assert/strict";
import { args, audit, browse, tabAndPress } from "./harness.mjs";

await browse({}, async (page) => {
  const heading = (name) => page.getByRole("heading", { name }).waitFor();
  const link = (name, within = page) => within.getByRole("link", { name }).first().click();
  const button = (name, within = page) => within.getByRole("button", { name }).first().click();
  const tab = async (name, title = name) => {
    await link(name, page.getByRole("navigation", { name: "Main" }));
    await page.getByRole("heading", { name: title, level: 1 }).waitFor();
  };
  const request = (name) => page.getByRole("article", { name });

  await page.goto(new URL(args.link).origin);
  await heading("This dashboard is locked");
  await audit(page, "locked");

  await page.goto(args.link);
  await heading("Where your data may go");
  await audit(page, "overview");
  await page.getByText("The same as a table").click();
  assert.match(await page.innerText("#flow-table"), /Example Fitness[^]*health\/fitness\.ttl for Service provision[^]*Example Coaching/);
  await audit(page, "overview-table");

  await tab("Requests");
  await audit(page, "requests");
  await link("Choose what to allow", request("Example Deals"));
  await button("Continue");
  await page.getByRole("alert").getByText("Choose at least one purpose").waitFor();
  await audit(page, "request-mistake");
  const folder = await page.getByRole("link", { name: "Look inside" }).getAttribute("href");
  await button("Refuse, and do not let it ask again");
  await page.getByText("Request refused").waitFor();
  assert.equal(await request("Example Deals").count(), 0);
  await link("Blocked applications");
  await heading("Blocked applications");
  await audit(page, "blocked");
  await tabAndPress(page, page.getByRole("button", { name: "Let it ask again" }));
  await heading("No application is blocked");

  await page.goto(new URL(folder, page.url()).href);
  await link("calendar/");
  await page.getByText("events.ttl").waitFor();
  await audit(page, "folder");

  await tab("Requests");
  await link("Choose what to allow", request("Example Transit"));
  await heading("Answer a request");
  // The page leaves out a listing that is slow, as it can be on a busy machine.
  const listed = page.locator(".folder").getByText("events.ttl");
  for (let tries = 0; tries < 10 && !(await listed.isVisible()); tries++) await page.reload();
  await listed.waitFor();
  await audit(page, "request-folder");
  await page.getByRole("button", { name: "Refuse", exact: true }).click();
  await page.getByText("Request refused").waitFor();

  await link("Choose what to allow", request("Example Clinic"));
  await heading("Answer a request");
  await page.waitForLoadState();
  await page.getByLabel("Service provision").check();
  await page.getByLabel("health/sleep.ttl").uncheck();
  await page.getByText("Add your name").click();
  await page.getByLabel("Your name").fill("Alice Example");
  await page.getByLabel("Last day").fill(new Date(Date.now() + 60 * 86_400_000).toISOString().slice(0, 10));
  await page.locator("#preview").getByText("Use the data after").waitFor();
  await page.evaluate(() => scrollTo(0, 0));
  await audit(page, "request");
  await button("Continue");
  await heading("Confirm your consent");
  await audit(page, "confirm");
  await page.getByLabel("I explicitly consent").check();
  await button("Grant consent");
  await page.getByText("Consent granted").waitFor();
  assert.equal(await page.locator("#missing").count(), 0, "the ISO record lacks something");

  await tab("Consents");
  await audit(page, "consents");
  await link("By data");
  await heading("health/heart.ttl");
  await audit(page, "consents-by-data");
  await link("Past");
  await link("shopping/list.ttl");
  await heading("The application can still reach this data.");
  await page.getByText("It still has access").waitFor();
  await audit(page, "consent-ended");

  await tab("Consents");
  await link(/^read health\/fitness\.ttl$/i);
  await page.getByText("passed the consent on to it").waitFor();
  await page.getByText("For an auditor").click();
  await audit(page, "consent");
  await link("Withdraw");
  await link("Withdraw all of them instead");
  await heading("Withdraw all of its consents?");
  await page.locator("form.card").getByText("Example Coaching").waitFor();
  await audit(page, "withdraw");
  await button("Withdraw all 2");
  await page.getByText("2 consents withdrawn").waitFor();
  await heading("nor can anyone that it passed the consent on to");

  await tab("History", "Access history");
  await page.getByText("It showed no consent").first().waitFor();
  await audit(page, "history");

  await button("Log out");
  await page.getByText("You have logged out").waitFor();
  await page.goto(args.link);
  await page.getByText("That link has been used already").waitFor();
});
