// Sends the form whole, and marks the results as out of date until the server has read that edit.
"use strict";

const PAUSE_MS = 250;
const byId = (id) => document.getElementById(id);
const form = byId("form");
let edit = 0; // The last edit made, the last one sent, and the last one that the server has read.
let sent = 0;
let read = 0;
let timer;

document.documentElement.lang = "en";

function changed(pause) {
  const values = Object.fromEntries(new FormData(form));
  if (!values.design) return;
  for (const part of form.querySelectorAll("[data-when]")) {
    part.hidden = !part.dataset.is.split(" ").includes(values[part.dataset.when]);
  }
  edit += 1;
  byId("results").setAttribute("aria-busy", "true");
  clearTimeout(timer);
  // While the server works, edits wait and then go as one.
  timer = setTimeout(() => read === sent && send(), pause);
}

function send() {
  if (sent === edit) return;
  sent = edit;
  Shiny.setInputValue("form", { edit, values: Object.fromEntries(new FormData(form)) });
}

function explain(control, message = "") {
  control.setAttribute("aria-invalid", Boolean(message));
  byId(`${control.id}-error`).textContent = message;
}

form.addEventListener("input", () => changed(PAUSE_MS));
form.addEventListener("submit", (event) => event.preventDefault());
// A waiting edit goes ahead of a check, or of a change of design.
for (const [id, kind] of [["run", "click"], ["design", "change"], ["upload", "change"]]) {
  byId(id).addEventListener(kind, send, { capture: true });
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
  read = reply.edit;
  if (read !== edit) return read === sent && send();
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
