// Sends the form whole, and marks the results as out of date until the server has read that edit.
"use strict";

const PAUSE_MS = 250;
const byId = (id) => document.getElementById(id);
const form = byId("form");
let edit = 0;
let timer;

function changed(pause) {
  const values = Object.fromEntries(new FormData(form));
  if (!values.design) return;
  for (const part of form.querySelectorAll("[data-when]")) {
    part.hidden = !part.dataset.is.split(" ").includes(values[part.dataset.when]);
  }
  edit += 1;
  byId("results").setAttribute("aria-busy", "true");
  clearTimeout(timer);
  timer = setTimeout(send, pause);
}

function send() {
  clearTimeout(timer);
  timer = undefined;
  Shiny.setInputValue("form", { edit, values: Object.fromEntries(new FormData(form)) });
}

function explain(control, message = "") {
  control.setAttribute("aria-invalid", Boolean(message));
  byId(`${control.id}-error`).textContent = message;
}

form.addEventListener("input", () => changed(PAUSE_MS));
form.addEventListener("submit", (event) => event.preventDefault());
// A finished edit is sent at once, ahead of whatever is pressed or chosen next.
for (const kind of ["focusout", "change"]) {
  document.addEventListener(kind, () => timer === undefined || send(), { capture: true });
}
new MutationObserver(() => changed(0)).observe(byId("fields"), { childList: true });

byId("design").addEventListener("input", () => explain(byId("upload")));
byId("stop").addEventListener("click", () => byId("run").focus());
byId("results").addEventListener("click", (event) => {
  const stale = byId("results").getAttribute("aria-busy") === "true";
  if (event.target.id === "to-error") {
    event.preventDefault();
    form.querySelector("[aria-invalid=true]")?.focus();
  } else if (stale && event.target.hasAttribute("download")) {
    event.preventDefault();
  }
});

Shiny.addCustomMessageHandler("upload", (reply) => explain(byId("upload"), reply.error));
Shiny.addCustomMessageHandler("read", (reply) => {
  if (reply.edit !== edit) return;
  for (const control of form.querySelectorAll("[aria-describedby]")) {
    explain(control, reply.errors[control.name]);
  }
  byId("run").disabled = !reply.checkable;
  byId("results").setAttribute("aria-busy", "false");
});

$(document).on("shiny:disconnected", () => {
  byId("stopped").hidden = false;
  document.querySelector("main").inert = true;
});
