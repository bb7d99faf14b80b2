// Withdraws, by keyboard, where access remains or the Pod is damaged, and audits each page.
import { args, audit, browse, runTestStep, tabAndPress } from "./harness.mjs";

await browse({}, async (page) => {
  const role = (kind, name) => page.getByRole(kind, { name });
  const waitForPage = async (text) => {
    await page.getByText(text).first().waitFor();
    await page.waitForLoadState();
  };
  await page.goto(args.link);
  const home = page.url();
  const open = (path) => page.goto(home + path);

  await open(`consents/${await runTestStep("overlap")}/withdraw`);
  await waitForPage("Some of this data can still be reached afterwards");
  await audit(page, "withdraw-same-data");
  await tabAndPress(page, role("button", "Withdraw consent"));
  await waitForPage("The application can still reach this data.");
  await waitForPage("That also takes away the rest of health/");
  await audit(page, "access-remains");

  await tabAndPress(page, role("link", "Withdraw that too").first());
  await waitForPage("What happens next");
  await tabAndPress(page, role("checkbox", "Withdraw that too"), "Space");
  await tabAndPress(page, role("button", "Withdraw consent"));
  await waitForPage("2 consents withdrawn, but some access remains");
  await audit(page, "access-remains-of-several");
  await tabAndPress(page, role("button", "Remove this access"));
  await waitForPage("Access removed");
  await waitForPage("The application can no longer reach this data.");
  await audit(page, "access-closed");

  await open(`requests/${await runTestStep("closed")}`);
  await page.getByLabel("Service provision").check();
  await role("button", "Continue").click();
  await role("button", "Grant consent").click();
  await waitForPage("This request cannot be granted as things stand");
  await audit(page, "grant-refused");

  const id = await runTestStep("damage");
  await open("");
  await waitForPage("Your requests cannot be read");
  await audit(page, "inbox-broken");
  await open(`consents/${id}/withdraw`);
  await tabAndPress(page, role("button", "Withdraw consent"));
  await waitForPage("The application may still be able to reach this data.");
  await audit(page, "access-unknown");

  await runTestStep("mend");
  await tabAndPress(page, role("button", "Finish withdrawing"));
  await role("button", "Finish withdrawing").waitFor({ state: "detached" });
  await waitForPage("The application can no longer reach this data.");
});
