// The page's state, which lives in its address, and the loop from a form to a request to a result.

import { asCurl, asPython, ask, get, key } from "./api.js";
import { chance } from "./chance.js";
import { curves } from "./curves.js";
import { $, el } from "./dom.js";
import { fit } from "./fit.js";

const VIEWS = { curves, chance, fit };
const START = {
  view: "curves", example: "", every: false, method: { kind: "auto" }, runs: 10000, seed: 1,
  scenario: { model: { kind: "sir", r0: 2.5, infectious_period: 7 }, population: 5000, initial: { I: 1 }, duration: 180 },
  fit: { model: "sir", population: 100000, period: 5, ahead: 14 },
};
const view = () => VIEWS[app.state.view];
const put = (selector, nodes) => $(selector).replaceChildren(...nodes.filter(Boolean));
let wanted = 0; // counts changes of mind; an answer to an older one is dropped
let edits = 0; // counts changes to the form; a result from before one is dimmed
let busy = false, again = false, saving;

const app = {
  // Wrap a change of the state: `edit` if the form stays as it is, and `rebuild` if not.
  edit: (change) => (value) => {
    change(value);
    changed();
  },
  rebuild: (change) => (value) => {
    change(value);
    drawForm();
    changed();
  },
  solve: async (scenario) => (await ask("solve", scenario)).result,

  async attempt(action) {
    try {
      await action();
    } catch (problem) {
      app.showProblem(problem);
    }
  },

  // One request at a time. A slider that moves meanwhile leads to one more, for where it then stands.
  async run() {
    again = true;
    if (busy) return;
    busy = $("#answer").ariaBusy = true;
    while (again) {
      again = false;
      await app.attempt(answer);
      $("#running").hidden = true;
    }
    busy = $("#answer").ariaBusy = false;
  },

  async open() {
    const mine = ++wanted;
    clearMessages();
    $("#share").hidden = true;
    let failure;
    await view().load?.(app).catch((problem) => (failure = problem));
    if (mine !== wanted) return;
    drawForm();
    save();
    put("#result", view().preview?.(app) ?? []);
    $("#answer").classList.remove("stale");
    if (failure) app.showProblem(failure);
    else if (view() !== fit || app.state.fit.shown) app.run();
  },

  showWarnings(warnings) {
    $("#messages").append(...warnings.map(({ message }) => el("p", { className: "warning" }, message)));
  },

  showProblem(problem) {
    clearMessages();
    $("#answer").classList.add("stale");
    if (problem.status === 401) $("#key-form").hidden = false;
    const errors = problem.errors?.length ? problem.errors : [{ pointer: "", detail: problem.detail ?? String(problem) }];
    for (const { pointer, detail } of errors) {
      const place = `${pointer.replace(/^\/(scenario|baseline)/, "")}/`;
      const holders = [...document.querySelectorAll("[data-pointer]")].filter((each) => place.startsWith(`${each.dataset.pointer}/`));
      const holder = holders.sort((a, b) => b.dataset.pointer.length - a.dataset.pointer.length)[0];
      (holder ?? $("#messages")).append(el("p", { className: "error", role: "alert" }, holder || !pointer ? detail : `${pointer}: ${detail}`));
      holder?.querySelector("input, select, textarea").setAttribute("aria-invalid", "true");
      holder?.closest("details")?.setAttribute("open", "");
    }
  },
};

function clearMessages() {
  for (const each of document.querySelectorAll(".error, .warning")) each.remove();
  for (const each of document.querySelectorAll("[aria-invalid]")) each.removeAttribute("aria-invalid");
}

function save() {
  const address = `#${encodeURIComponent(JSON.stringify(app.state))}`;
  $("#address").href = address;
  clearTimeout(saving); // browsers limit how often a page may change its address
  saving = setTimeout(() => history.replaceState(null, "", address), 200);
}

function changed() {
  edits++;
  save();
  if (view().live) app.run();
  else $("#answer").classList.toggle("stale", !$("#share").hidden);
}

function drawForm() {
  const focused = document.activeElement;
  const inForm = $("#controls").contains(focused);
  put("#controls", view().form(app));
  const buttons = [...$("#controls").querySelectorAll("button")];
  const same = document.getElementById(focused.id) ?? buttons.find((each) => each.textContent === focused.textContent);
  if (inForm) (same ?? buttons.at(-1))?.focus({ preventScroll: true });
  for (const tab of $("nav").children) tab.ariaCurrent = tab.dataset.view === app.state.view;
}

async function answer() {
  const [mine, asked, edited] = [wanted, view(), edits];
  const [route, request] = structuredClone(await asked.request(app));
  const onProgress = (share) => {
    $("#running").hidden = false;
    $("progress").value = share;
  };
  const found = await ask(route, request, onProgress, () => mine !== wanted || again);
  if (!found || mine !== wanted || asked !== view()) return;
  clearMessages();
  app.showWarnings(found.result.warnings);
  put("#result", asked.show(found.result));
  $("#answer").classList.toggle("stale", edited !== edits && !asked.live);
  $("#share").hidden = false;
  $("#curl").textContent = asCurl(route, request);
  $("#python").textContent = asPython(route, request);
  $("#csv").onclick = () => app.attempt(async () => {
    const href = URL.createObjectURL(await (await found.csv()).blob());
    el("a", { href, download: `epigas-${route}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
  if (asked === fit) app.state.fit.shown = true;
  save();
}

async function start() {
  app.state = structuredClone(START);
  const [{ models }, { paths }] = await Promise.all([get("v1/models"), get("openapi.json")]);
  const examples = ["solve", "simulations", "comparisons"].flatMap((route) => {
    const own = paths[`/v1/${route}`].post.requestBody.content["application/json"].examples;
    return Object.entries(own).map(([name, each]) => [name, { ...each, route }]);
  });
  Object.assign(app, { models, examples: Object.fromEntries(examples) });
  try {
    Object.assign(app.state, JSON.parse(decodeURIComponent(location.hash.slice(1)) || "{}"));
    await app.open();
  } catch {
    app.state = structuredClone(START);
    drawForm();
    app.showProblem({ detail: "This address is incomplete, so the page starts afresh." });
  }
}

for (const tab of $("nav").children) {
  tab.onclick = () => app.attempt(() => {
    app.state.view = tab.dataset.view;
    return app.models ? app.open() : start();
  });
}
$("#cancel").onclick = () => wanted++;
$("#key-form").hidden = !key();
$("#key-form").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", $("#key").value.trim());
  app.attempt(start);
};
onhashchange = () => app.attempt(start);
app.attempt(start);
