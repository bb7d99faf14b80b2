// Plays a person at a phone-sized window, by keyboard alone, and counts what they do.
import assert from "node:assert/strict";
import { audit, browse, tabAndPress, tabTo } from "./harness.mjs";

const phone = { width: 390, height: 800 };

// asPerson runs a script that acts only through its Person, so that nothing goes uncounted.
export function asPerson(script) {
  return browse({ viewport: phone }, async (page) => {
    // The portal and the provider are on localhost, which browse does not expect.
    const hosts = new Set();
    page.removeAllListeners("request");
    page.on("request", (request) => request.url().startsWith("data:") || hosts.add(new URL(request.url()).hostname));
    await script(new Person(page), page);
    assert.deepEqual([...hosts].sort(), ["127.0.0.1", "localhost"]);
  });
}

class Person {
  // clicks is how many a mouse would have needed: one for each link, button and box,
  // and one for each field that is neither focused already nor next after the last.
  clicks = 0;
  passwords = 0;

  constructor(page) {
    this.page = page;
  }

  async press(role, name, key = "Enter") {
    const control = this.page.getByRole(role, { name, disabled: false }).first();
    await control.waitFor();
    await this.page.waitForLoadState();
    if (await hasFocus(control)) await this.page.keyboard.press(key);
    else await tabAndPress(this.page, control, key);
    this.clicks++;
  }

  tick(name) {
    return this.press("checkbox", name, "Space");
  }

  async typeLogin(email, password) {
    const emailField = this.page.getByLabel("Email");
    await this.page.getByRole("button", { name: /^Log in( and allow)?$/, disabled: false }).waitFor();
    if (!(await hasFocus(emailField))) {
      await tabTo(this.page, emailField);
      this.clicks++;
    }
    await this.page.keyboard.insertText(email);
    await this.page.keyboard.press("Tab");
    assert(await hasFocus(this.page.getByLabel("Password")));
    await this.page.keyboard.insertText(password);
    this.passwords++;
  }

  // see waits for a text. Given a name for the page, it audits that too.
  async see(text, name) {
    await this.page.getByText(text).first().waitFor();
    if (!name) return;
    await audit(this.page, name);
    await this.page.setViewportSize(phone);
  }

  // takeCounts returns the counts, and starts them again.
  takeCounts() {
    const counts = { clicks: this.clicks, passwords: this.passwords };
    this.clicks = this.passwords = 0;
    return counts;
  }
}

const hasFocus = (locator) => locator.evaluate((element) => element === document.activeElement);
