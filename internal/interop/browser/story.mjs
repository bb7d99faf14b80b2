// The whole story, by keyboard alone.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { args, browse, press, reach, turn } from "./harness.mjs";

await browse({ javaScriptEnabled: args.script }, async (page) => {
  const role = (kind, name) => page.getByRole(kind, { name });
  const arrive = async (text) => {
    await page.getByText(text).first().waitFor();
    await page.waitForLoadState();
  };
  // With no script, news shows only when the person asks for it.
  const expectNews = async (locator) => {
    for (let tries = 0; !args.script && tries < 100 && !(await locator.isVisible()); tries++) {
      await page.waitForTimeout(300);
      await page.reload();
    }
    await locator.waitFor();
  };
  await page.goto(args.link);
  await arrive("Where your data may go");
  await press(page, role("navigation", "Main").getByRole("link", { name: "Requests" }));
  await page.waitForURL("**/requests");
  await expectNews(page.getByText("It asks to"));
  await press(page, role("link", "Choose what to allow"));
  await arrive("Verified WebID");

  assert.equal(await page.locator("[name=purpose]").count(), 2);
  assert.equal(await page.locator("[name=purpose]:checked").count(), 0);
  await press(page, role("checkbox", "Service provision"), "Space");
  await press(page, role("checkbox", "health/sleep.ttl"), "Space");
  await reach(page, role("radio", "As long as it asks"));
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("ArrowDown");
  assert(await role("radio", "7 days").isChecked());
  if (args.script) await page.locator("#preview").getByText("Use the data after").waitFor();
  await press(page, role("button", "Continue"));

  await arrive("Step 2 of 2");
  assert.match(await page.innerText(".lead"), /^It may read health\/fitness\.ttl for Service provision, until .* UTC\.$/);
  await press(page, role("checkbox", "I explicitly consent"), "Space");
  await press(page, role("button", "Grant consent"));
  await arrive("Consent granted");
  const id = await turn("granted");

  const [download] = await Promise.all([page.waitForEvent("download"), press(page, role("link", "Signed receipt"))]);
  assert.equal(JSON.parse(readFileSync(await download.path(), "utf8")).consentReceiptID, id);

  await press(page, role("link", "Withdraw"));
  await arrive("What happens next");
  await press(page, role("button", "Withdraw consent"));
  await arrive("Consent withdrawn");
  const recipients = page.locator("#recipients");
  await recipients.getByText("Told, not yet acknowledged").waitFor();

  let loads = 0;
  page.on("load", () => loads++);
  await turn("withdrawn");
  await expectNews(recipients.getByText("Acknowledged", { exact: true }));
  if (args.script) assert.equal(loads, 0, "the page was reloaded");
});
