// What the browser scripts share. The Go test starts each with one JSON argument.
import assert from "node:assert/strict";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import axe from "axe-core";
import { chromium } from "playwright-core";

export const args = JSON.parse(process.argv[2]);

const input = createInterface({ input: process.stdin });
const replies = input[Symbol.asyncIterator]();

// runTestStep waits for the Go test to run its step of that name, and returns its reply.
export async function runTestStep(name) {
  console.log(`step ${name}`);
  const { done, value } = await replies.next();
  assert(!done, `the test ended during "${name}"`);
  return value;
}

// browse runs a script on a new page. It fails if the page logs an error, breaks
// the content security policy, or asks another origin for anything.
export async function browse(options, script) {
  const browser = await chromium.launch({
    executablePath: args.chromium,
    args: ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync"],
  });
  const page = await browser.newPage({ viewport: { width: 1200, height: 800 }, ...options });
  try {
    page.setDefaultTimeout(90_000);
    const problems = [];
    page.on("pageerror", (error) => problems.push(String(error)));
    page.on("dialog", (dialog) => problems.push(`a dialog opened: ${dialog.message()}`) && dialog.dismiss());
    page.on("console", (message) => {
      // Pages that refuse or report an outage have an error status on purpose.
      if (message.type() === "error" && !message.text().includes("Failed to load resource")) problems.push(message.text());
    });
    page.on("request", (request) => {
      const url = new URL(request.url());
      // The date field's own icon is a data: URL.
      if (url.protocol !== "data:" && url.hostname !== "127.0.0.1") problems.push(`a request for ${url}`);
    });
    await script(page);
    assert.deepEqual(problems, []);
  } catch (error) {
    console.error(`At ${page.url()}:\n${await page.innerText("body", { timeout: 5000 }).catch(String)}`);
    throw error;
  } finally {
    await browser.close();
    input.close();
  }
}

// tabTo presses Tab until the focus is on an element, and checks that the focus is visible.
export async function tabTo(page, locator) {
  await locator.waitFor();
  for (let presses = 0; presses < 60; presses++) {
    await page.keyboard.press("Tab");
    const outline = await locator.evaluate((element) => element === document.activeElement && getComputedStyle(element).outlineStyle);
    if (outline) return assert.notEqual(outline, "none", `${locator} shows no focus`);
  }
  assert.fail(`the keyboard cannot reach ${locator}`);
}

// tabAndPress moves the focus to an element by keyboard, and presses a key there.
export async function tabAndPress(page, locator, key = "Enter") {
  await tabTo(page, locator);
  await page.keyboard.press(key);
}

const displays = [
  { name: "light", colorScheme: "light", width: 1200 },
  { name: "phone-dark", colorScheme: "dark", width: 320 },
  // These two add nothing that the others do not try, so they are only for screenshots.
  ...(args.screenshots ? [{ name: "dark", colorScheme: "dark", width: 1200 }, { name: "phone", colorScheme: "light", width: 390 }] : []),
];

// audit fails on any axe-core finding, of any impact, or on sideways scrolling.
export async function audit(page, name) {
  await page.waitForLoadState();
  await page.mouse.move(0, 0);
  await page.evaluate(axe.source);
  for (const { name: display, colorScheme, width } of displays) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    if (args.screenshots) {
      mkdirSync(args.screenshots, { recursive: true });
      await page.screenshot({ path: join(args.screenshots, `${name}-${display}.png`), fullPage: true, caret: "initial" });
    }
    const { findings, passed, excess } = await page.evaluate(async () => {
      const { violations, passes } = await axe.run({ resultTypes: ["violations"], preload: false, rules: { "target-size": { enabled: true } } });
      return {
        findings: violations.map((v) => `${v.id} (${v.impact}): ${v.nodes.map((n) => `${n.html} ${n.failureSummary}`).join("\n")}`),
        passed: passes.map((rule) => rule.id),
        excess: document.documentElement.scrollWidth - innerWidth,
      };
    });
    assert.deepEqual(findings, [], `${name}, ${display}`);
    assert(passed.includes("color-contrast"), `${name}, ${display}: axe-core checked no contrast`);
    assert(excess <= 0, `${name}, ${display}: ${excess} pixels too wide`);
  }
  await page.emulateMedia({ colorScheme: "light" });
  await page.setViewportSize({ width: 1200, height: 800 });
}
