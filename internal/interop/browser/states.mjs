// Audits the pages for a Pod that is slow, empty, crowded, fed awkward text, and out of reach.
import assert from "node:assert/strict";
import { args, audit, browse, runTestStep } from "./harness.mjs";

await browse({}, async (page) => {
  const heading = (name) => page.getByRole("heading", { name }).waitFor();
  const tab = (name) => page.getByRole("navigation", { name: "Main" }).getByRole("link", { name }).click();

  // The waiting page reloads itself, which would cut an audit short, so a still copy is audited.
  const response = await page.request.get(args.link);
  const home = response.url();
  const { refresh, ...headers } = response.headers();
  const body = await response.body();
  await page.route(home, (route) => route.fulfill({ headers, body }), { times: 1 });
  await page.goto(home);
  await heading("Reading your Pod");
  await audit(page, "slow");
  await page.goto(home);
  await runTestStep("slow");
  await heading("You have no consent in force");
  await audit(page, "empty");

  await runTestStep("empty");
  await page.reload();
  await page.getByText("Some items are grouped").waitFor();
  await audit(page, "crowded");
  // The last of these restores the style sheet's own fonts.
  for (const font of ["monospace", "serif", ""]) {
    const { labels, spilled } = await page.evaluate((font) => {
      document.documentElement.style.setProperty("--sans", font);
      const texts = [...document.querySelectorAll(".wide svg svg text")];
      return {
        labels: texts.length,
        spilled: texts.filter((text) => text.getBBox().width + 12 > text.ownerSVGElement.width.baseVal.value).map((text) => text.textContent),
      };
    }, font);
    assert(labels > 0, "the picture has no labels");
    assert.deepEqual(spilled, [], `labels are wider than their boxes in ${font || "the default font"}`);
  }

  await tab("Requests");
  await page.getByRole("link", { name: "Choose what to allow" }).click();
  await heading("In its own words");
  assert.equal(await page.locator("main img, main script").count(), 0);
  assert.deepEqual(await page.locator(".claims a").allInnerTexts(), ["Read it at notice.example (new tab)"]);
  assert.doesNotMatch(await page.innerText("main"), /[\u202a-\u202e\u2066-\u2069]/);
  await audit(page, "awkward");

  await tab("Consents");
  await heading("Consents");
  await runTestStep("crowded");
  await page.getByText("This page shows what was read").waitFor();
  await audit(page, "stale");
  await tab("History");
  await heading("Your Pod cannot be reached");
  await audit(page, "unreachable");
});
