// Keeps the page's state, sends each edit to the server, and patches in the HTML that comes back.
"use strict";

const PAUSE_MS = 250;
const STORE = "smartsim-draft-1";
const byId = (id) => document.getElementById(id);
const recalled = recall();
let state = recalled.state ?? recalled.draft ?? null; // An earlier version kept only a draft.
let waiting = recalled.state ? recalled.edits : [];
let sent = null; // The edits that the server has yet to answer.
let turn = 0;
let timer;
let connected = false;
let visit = Date.now(); // Changes when the focus moves. Undo takes back one visit's typing at once.
let awaited = null; // The id of what was clicked while the results were out of date.
let held = null; // What to show once the press that is under way has ended.

document.documentElement.lang = "en";

// Each tab has its own draft, and a new tab starts from the last one edited.
function recall() {
  try {
    return JSON.parse(sessionStorage.getItem(STORE) ?? localStorage.getItem(STORE)) ?? {};
  } catch {
    return {};
  }
}

function remember() {
  try {
    const text = JSON.stringify({ state, edits: [...(sent ?? []), ...waiting] });
    for (const storage of [sessionStorage, localStorage]) storage.setItem(STORE, text);
  } catch {
    byId("saved").textContent = "This browser cannot keep your edits.";
  }
}

function edit(change, pause = 0) {
  const last = waiting.at(-1);
  if (pause && last?.[0] === "set" && last[1] === change[1] && last[3] === change[3]) waiting.pop();
  waiting.push(change);
  awaited = null;
  remember();
  for (const id of ["results", "figures"]) byId(id).setAttribute("aria-busy", "true");
  byId("run").disabled = false; // The edit may mend the plan, and a click then waits for it.
  byId("upload-error").textContent = "";
  clearTimeout(timer);
  timer = setTimeout(() => waiting.length && send(), pause);
}

function send() {
  if (sent || !connected) return;
  [sent, waiting] = [waiting, []];
  Shiny.setInputValue("edits", JSON.stringify({ turn: ++turn, state, edits: sent }));
}

// Makes an element's children like another's, and keeps those that stay, with focus and caret.
function patch(old, fresh) {
  const nodes = [...fresh.childNodes];
  const ids = new Set(nodes.map((node) => node.id));
  for (const child of [...old.children]) if (child.id && !ids.has(child.id)) child.remove();
  nodes.forEach((node, i) => {
    const here = old.childNodes[i];
    if (here?.nodeName !== node.nodeName || here.id !== node.id) {
      old.insertBefore(node, here ?? null);
    } else if (node.nodeType === Node.TEXT_NODE) {
      if (here.data !== node.data) here.data = node.data;
    } else {
      const { value, checked } = node;
      for (const name of new Set([...here.getAttributeNames(), ...node.getAttributeNames()])) {
        const text = node.getAttribute(name);
        if ((name === "open" && text === null) || here.getAttribute(name) === text) continue;
        text === null ? here.removeAttribute(name) : here.setAttribute(name, text);
      }
      patch(here, node);
      if (here.matches("input, select") && here.value !== value) here.value = value;
      if (here.matches("input")) here.checked = checked;
    }
  });
  while (old.childNodes.length > nodes.length) old.lastChild.remove();
}

function show(parts) {
  for (const [id, html] of Object.entries(parts)) {
    const template = document.createElement("template");
    template.innerHTML = html;
    patch(byId(id), template.content);
  }
}

// A new message can move a button from under the pointer, which would lose the click.
function onReply(kind, handle) {
  Shiny.addCustomMessageHandler(kind, (reply) => (held ? held.push(() => handle(reply)) : handle(reply)));
}

function release() {
  setTimeout(() => {
    const due = held ?? [];
    held = null;
    for (const handle of due) handle();
  });
}

onReply("state", (reply) => {
  [state, sent] = [reply.state, null];
  remember();
  byId("undo").disabled = !state?.past?.length;
  if (waiting.length) return send();
  const before = document.activeElement;
  show(reply.parts);
  // Focus follows a press on a button, unless the user has already moved on.
  if (reply.focus && before.matches("button, body")) {
    byId(reply.focus)?.focus();
    byId(reply.focus)?.select();
  }
});

onReply("results", (reply) => {
  if (reply.turn !== turn || waiting.length) return;
  show(reply.parts);
  if ("checkable" in reply) byId("run").disabled = !reply.checkable;
  if (!reply.ready) return;
  byId(reply.ready).setAttribute("aria-busy", "false");
  const clicked = byId(awaited);
  awaited = null;
  clicked?.click(); // If it is still out of date, it waits again.
});

onReply("upload", (reply) => {
  if (reply.edit) edit(reply.edit);
  byId("upload-error").textContent = reply.error;
});

byId("form").addEventListener("submit", (event) => event.preventDefault());
byId("form").addEventListener("focusout", () => visit++);
byId("form").addEventListener("input", ({ target }) => {
  if (target.type === "checkbox") edit([target.checked ? "go-on" : "end", target.value]);
  else if (target.type === "text") edit(["set", target.name, target.value, visit], PAUSE_MS);
  else edit(["set", target.name, target.value]);
});
byId("stop").addEventListener("click", () => byId("run").focus());

document.addEventListener("pointerdown", ({ target, button }) => {
  if (button === 0 && target.closest("a, button, summary, .goes-on, .button")) held ??= [];
});
for (const end of ["pointerup", "pointercancel", "contextmenu", "blur"]) window.addEventListener(end, release);

document.addEventListener("click", (event) => {
  const { target } = event;
  const stale = target.closest("[aria-busy=true]");
  if (target.dataset.edit) {
    target.closest("#designs")?.removeAttribute("open");
    edit(JSON.parse(target.dataset.edit));
  } else if (target.id === "dismiss") {
    state.notes = [];
    remember();
    show({ notes: "" });
  } else if (target.id === "to-error") {
    event.preventDefault();
    const first = byId("form").querySelector("[aria-invalid=true]");
    first?.closest("details")?.setAttribute("open", "");
    first?.focus();
  } else if (stale && (target.hasAttribute("download") || target.id === "run")) {
    event.preventDefault();
    event.stopPropagation();
    awaited = target.id;
  }
}, { capture: true });

$(document).on("shiny:sessioninitialized", () => {
  connected = true;
  send();
});
$(document).on("shiny:disconnected", () => {
  byId("stopped").hidden = false;
  document.querySelector("main").inert = true;
});
