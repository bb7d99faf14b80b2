// Grants a request and withdraws the consent, by keyboard alone.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { args, browse, tabAndPress, tabTo, runTestStep } from "./harness.mjs";

await browse({ javaScriptEnabled: args.javaScript }, async (page) => {
  const role = (kind, name) => page.getByRole(kind, { name });
  const waitForPage = async (text) => {
    await page.getByText(text).first().waitFor();
    await page.waitForLoadState();
  };
  // Without JavaScript, a page shows a change only after a reload.
  const waitForUpdate = async (locator) => {
    for (let tries = 0; !args.javaScript && tries < 100 && !(await locator.isVisible()); tries++) {
      await page.waitForTimeout(300);
      await page.reload();
    }
    await locator.waitFor();
  };
  await page.goto(args.link);
  await waitForPage("Where your data may go");
  await tabAndPress(page, role("navigation", "Main").getByRole("link", { name: "Requests" }));
  await page.waitForURL("**/requests");
  await waitForUpdate(page.getByText("It asks to"));
  await tabAndPress(page, role("link", "Choose what to allow"));
  await waitForPage("Its address");

  assert.equal(await page.locator("[name=purpose]").count(), 2);
  assert.equal(await page.locator("[name=purpose]:checked").count(), 0);
  await tabAndPress(page, role("checkbox", "Service provision"), "Space");
  await tabAndPress(page, role("checkbox", "health/sleep.ttl"), "Space");
  await tabTo(page, role("radio", "As long as it asks"));
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("ArrowDown");
  assert(await role("radio", "7 days").isChecked());
  if (args.javaScript) await page.locator("#preview").getByText("Use the data after").waitFor();
  await tabAndPress(page, role("button", "Continue"));

  await waitForPage("Step 2 of 2");
  assert.match(await page.innerText(".lead"), /^It may read health\/fitness\.ttl for Service provision, until .* UTC\.$/);
  await tabAndPress(page, role("checkbox", "I explicitly consent"), "Space");
  await tabAndPress(page, role("button", "Grant consent"));
  await waitForPage("Consent granted");
  const id = await runTestStep("granted");

  const [download] = await Promise.all([page.waitForEvent("download"), tabAndPress(page, role("link", "Signed receipt"))]);
  assert.equal(JSON.parse(readFileSync(await download.path(), "utf8")).consentReceiptID, id);

  await tabAndPress(page, role("link", "Withdraw"));
  await waitForPage("What happens next");
  await tabAndPress(page, role("button", "Withdraw consent"));
  await waitForPage("Consent withdrawn");
  await waitForPage("The application can no longer reach this data.");
  const recipients = page.locator("#recipients");
  await recipients.getByText("Told, not yet acknowledged").waitFor();

  let loads = 0;
  page.on("load", () => loads++);
  await runTestStep("withdrawn");
  await waitForUpdate(recipients.getByText("Acknowledged", { exact: true }));
  if (args.javaScript) assert.equal(loads, 0, "the page was reloaded");
});
