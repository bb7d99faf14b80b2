// Every page works without this script. It keeps the parts marked data-live up
// to date, and previews a choice as it is made. All markup comes from the server.
"use strict";

// A document is asked for, so that no text is ever turned into markup here.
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

function keepCurrent() {
  const parts = [...document.querySelectorAll("[data-live]")];
  const shown = new Map(parts.map((part) => [part, part.innerHTML]));
  const lost = document.getElementById("lost");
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
      const current = page?.getElementById("waiting");
      lost.hidden = Boolean(current);
      if (current) {
        seconds = Number(page.body.dataset.poll) || 5;
        for (const part of parts) update(part, page.getElementById(part.id));
      }
    }
    // An acknowledgement that has not come within a minute may take days.
    if (seconds < 5 && ++quickPolls > 60) seconds = 5;
    setTimeout(poll, seconds * 1000);
  }
  if (seconds) setTimeout(poll, seconds * 1000);
}

function previewChoices(form) {
  let latest = 0;
  form.addEventListener("change", async ({ target }) => {
    const { day, until } = form.elements;
    if (target === day && day.value) until.value = "day";
    if (target.name === "until" && target.value !== "day") day.value = "";

    const turn = ++latest;
    const page = await load("POST", form.dataset.preview, new URLSearchParams(new FormData(form)));
    if (turn !== latest) return;
    // An earlier preview must not stand for a later choice.
    document.getElementById("preview").replaceChildren(...(page?.getElementById("preview")?.childNodes ?? []));
  });
}

keepCurrent();
document.querySelectorAll("form[data-preview]").forEach(previewChoices);
