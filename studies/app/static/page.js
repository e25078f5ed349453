// Keeps the draft, sends each edit to the server, and patches in the HTML that comes back.
"use strict";

const PAUSE_MS = 250;
const STORE = "smartsim-draft-1";
const byId = (id) => document.getElementById(id);
const past = []; // Earlier drafts, for Undo.
let { draft = null, edits: waiting = [] } = recall();
let sent = null; // The edits that the server has yet to answer.
let turn = 0;
let timer;
let connected = false;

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
    const text = JSON.stringify({ draft, edits: [...(sent ?? []), ...waiting] });
    for (const storage of [sessionStorage, localStorage]) storage.setItem(STORE, text);
  } catch {
    byId("saved").textContent = "This browser cannot keep your edits.";
  }
}

function edit(change, pause = 0) {
  const last = waiting.at(-1);
  if (pause && last?.[0] === "set" && last[1] === change[1]) waiting.pop();
  waiting.push(change);
  remember();
  byId("results").setAttribute("aria-busy", "true");
  byId("upload-error").textContent = "";
  clearTimeout(timer);
  timer = setTimeout(() => waiting.length && send(), pause);
}

function send() {
  if (sent || !connected) return;
  [sent, waiting] = [waiting, []];
  Shiny.setInputValue("edits", JSON.stringify({ turn: ++turn, draft, edits: sent }));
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

Shiny.addCustomMessageHandler("draft", (reply) => {
  const undone = sent.some(([verb]) => verb === "undo");
  if (draft && !undone && JSON.stringify(draft) !== JSON.stringify(reply.draft)) past.push(draft);
  [draft, sent] = [reply.draft, null];
  remember();
  byId("undo").disabled = !past.length;
  if (waiting.length) return send();
  const before = document.activeElement;
  show(reply.parts);
  // Focus follows a press on a button, unless the user has already moved on.
  if (reply.focus && before.matches("button, body")) {
    byId(reply.focus)?.focus();
    byId(reply.focus)?.select();
  }
});

Shiny.addCustomMessageHandler("results", (reply) => {
  if (reply.turn !== turn || waiting.length) return;
  show(reply.parts);
  if (!("checkable" in reply)) return;
  byId("run").disabled = !reply.checkable;
  byId("results").setAttribute("aria-busy", "false");
});

Shiny.addCustomMessageHandler("upload", (reply) => {
  if (reply.draft) edit(["open", reply.draft]);
  byId("upload-error").textContent = reply.error;
});

byId("form").addEventListener("submit", (event) => event.preventDefault());
byId("form").addEventListener("input", ({ target }) => {
  if (target.type === "checkbox") edit([target.checked ? "go-on" : "end", target.value]);
  else edit(["set", target.name, target.value], target.type === "text" ? PAUSE_MS : 0);
});
byId("stop").addEventListener("click", () => byId("run").focus());
byId("undo").addEventListener("click", () => past.length && edit(["undo", past.pop()]));

document.addEventListener("click", (event) => {
  const { target } = event;
  const stale = byId("results").getAttribute("aria-busy") === "true";
  if (target.dataset.edit) {
    edit(JSON.parse(target.dataset.edit));
  } else if (target.id === "to-error") {
    event.preventDefault();
    const first = byId("form").querySelector("[aria-invalid=true]");
    first?.closest("details")?.setAttribute("open", "");
    first?.focus();
  } else if (stale && (target.hasAttribute("download") || target.id === "run")) {
    event.preventDefault();
    event.stopPropagation();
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
