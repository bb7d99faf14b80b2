// Every page works without this script. It keeps the parts marked data-live up
// to date, and previews a choice as it is made. All markup comes from the server.
"use strict";

// Fetches a page as a parsed document, or null on failure. The browser parses it,
// so this script never turns text into markup.
function load(method, url, body) {
  return new Promise((resolve) => {
    const request = new XMLHttpRequest();
    request.open(method, url);
    request.responseType = "document";
    request.timeout = 60000;
    request.onloadend = () => resolve(request.response);
    request.send(body);
  });
}

// Fetches this page every data-poll seconds, and replaces the parts that changed.
function pollLiveParts() {
  const parts = [...document.querySelectorAll("[data-live]")];
  const shown = new Map(parts.map((part) => [part, part.innerHTML]));
  const disconnectedWarning = document.getElementById("lost");
  let seconds = Number(document.body.dataset.poll);
  let quickPolls = 0;

  function update(part, fresh) {
    // Nothing changes under the person's keyboard focus, or under their pointer if it could be clicked.
    if (!fresh || fresh.innerHTML === shown.get(part)) return;
    if (part.contains(document.activeElement) || part.querySelector("button:hover")) return;
    const open = [...part.querySelectorAll("details")].map((details) => details.open);
    shown.set(part, fresh.innerHTML);
    part.replaceChildren(...fresh.childNodes);
    part.querySelectorAll("details").forEach((details, i) => (details.open = open[i] ?? false));
  }

  async function poll() {
    if (!document.hidden) {
      const page = await load("GET", location.href);
      // Only pages for a logged-in person have this element.
      const loggedIn = Boolean(page?.getElementById("waiting"));
      disconnectedWarning.hidden = loggedIn;
      if (loggedIn) {
        seconds = Number(page.body.dataset.poll) || 5;
        for (const part of parts) update(part, page.getElementById(part.id));
      }
    }
    // Slow down after 60 quick polls: an acknowledgement that has not come by then may take days.
    if (seconds < 5 && ++quickPolls > 60) seconds = 5;
    setTimeout(poll, seconds * 1000);
  }
  if (seconds) setTimeout(poll, seconds * 1000);
}

// Posts the request form after each change, and shows the server's preview of it.
function previewChoices(form) {
  let latest = 0;
  form.addEventListener("change", async ({ target }) => {
    const { day, until } = form.elements;
    if (target === day && day.value) until.value = "day";
    if (target.name === "until" && target.value !== "day") day.value = "";

    const sequence = ++latest;
    const page = await load("POST", form.dataset.preview, new URLSearchParams(new FormData(form)));
    if (sequence !== latest) return;
    // If the request failed this empties the preview, rather than leave that of an earlier choice.
    document.getElementById("preview").replaceChildren(...(page?.getElementById("preview")?.childNodes ?? []));
  });
}

pollLiveParts();
document.querySelectorAll("form[data-preview]").forEach(previewChoices);
