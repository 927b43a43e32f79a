// The page's state, and the loop from a form to requests to a result.

import { amend, readAddress, step } from "./address.js";
import { asCurl, asPython, ask, get, key, send } from "./api.js";
import { chance } from "./views/chance.js";
import { curves } from "./views/curves.js";
import { data } from "./views/data.js";
import { $, download } from "./dom.js";
import { clearErrors, showProblem, showWarnings } from "./messages.js";

const VIEWS = { curves, chance, fit: data };
const START = {
  view: "curves", example: "", every: false, log: false, sight: "", ranges: {}, shelf: {}, observed: null,
  method: { kind: "auto" }, runs: 2000, seed: 1, watch: false,
  scenario: { model: { kind: "sir", r0: 2.5, infectious_period: 7 }, population: 5000, initial: { I: 1 }, duration: 180 },
  fit: { mode: "trend", generation: 5, by: "day", region: "", model: "sir", populations: {}, shares: {}, period: 5, drift: true, ahead: 28 },
};
const DROPPED = Symbol("an answer that is no longer wanted");
const view = () => VIEWS[app.state.view];
const answers = new Map(); // the latest, by request, so that one moving slider does not ask for everything again
let wanted = 0; // counts changes of mind; an answer to an older one is dropped
let edits = 0; // counts changes to the form; a result from before one is dimmed
let running = false, again = false, waits = 0, pressing = false, formIsOld = false;
let loading = Promise.resolve(), drawLast = null;

const app = {
  state: structuredClone(START),
  known: {}, // countries, by the name that they were asked for by
  countries: [],
  catalogue: new Map(), // of warnings, by code
  drawForm,

  // Each wraps a change of the state. `edit` leaves the form as it is, `rebuild` draws it again, and `redraw` is for
  // a change that needs no new answer.
  edit: (change, live = true) => (value) => {
    change(value);
    changed(live);
  },
  rebuild: (change) => (value) => app.attempt(() => app.whileBusy(async () => {
    await change(value);
    drawForm();
    changed(true, null);
  })),
  redraw: (change) => (value) => {
    change(value);
    step(app.state);
    drawResult(drawLast());
  },

  // A change that calls for another view, file or example.
  go(change) {
    change();
    app.draft = null;
    step(app.state);
    return app.attempt(open);
  },

  solve: async (scenario) => (await remembered("solve", scenario)).result,
  country: async (name) => (app.known[name] ??= await get(`v1/countries/${encodeURIComponent(name)}?ages=0`)),

  async attempt(action) {
    try {
      await action();
    } catch (problem) {
      if (problem !== DROPPED) showProblem(problem);
    }
  },

  async whileBusy(action) {
    $("#answer").ariaBusy = ++waits > 0;
    try {
      return await action();
    } finally {
      $("#answer").ariaBusy = --waits > 0;
    }
  },

  // One answer at a time. A slider that moves meanwhile leads to one more, for where it then stands.
  run() {
    again = true;
    if (running) return;
    running = true;
    app.whileBusy(async () => {
      while (again) {
        again = false;
        await app.attempt(answer);
        $("#running").hidden = true;
      }
      running = false;
    });
  },

  preview() {
    const parts = () => view().preview?.(app) ?? {};
    $("#share").hidden = true;
    $("#answer").classList.remove("stale");
    drawResult((drawLast = parts)());
  },

  // The service knows the usual slips in JSON, and what is wrong with a scenario that the page cannot show.
  async explainJson(text, error) {
    const problem = await send("v1/solve", { method: "POST", body: text }).then(() => null, (found) => found);
    showProblem({ errors: [{ pointer: "/json", detail: problem?.detail?.replace("The body", "This") ?? error.message }] });
  },
};

async function remembered(route, request, onProgress = () => {}, unwanted = () => false) {
  const name = JSON.stringify([route, request]);
  const found = answers.get(name) ?? (await ask(route, request, onProgress, unwanted));
  if (!found) throw DROPPED;
  answers.delete(name);
  answers.set(name, found);
  if (answers.size > 16) answers.delete(answers.keys().next().value);
  return found;
}

function changed(live, control = document.activeElement.id) {
  edits++;
  app.state.edited = true;
  step(app.state, control);
  if (live && view().isLive(app.state)) app.run();
  else $("#answer").classList.toggle("stale", !$("#share").hidden);
}

function keepingFocus(holder, draw) {
  const focused = document.activeElement;
  const inside = holder.contains(focused);
  draw();
  const buttons = [...holder.querySelectorAll("button")];
  const same = document.getElementById(focused.id) ?? buttons.find((each) => each.textContent === focused.textContent);
  if (inside) (same ?? buttons.at(-1))?.focus({ preventScroll: true });
}

// A control that was replaced between the press and the release would lose its click, so the form waits.
function drawForm() {
  if ((formIsOld = pressing)) return;
  keepingFocus($("#controls"), () => $("#controls").replaceChildren(...view().form(app).filter(Boolean)));
}

function drawResult(parts) {
  const chosen = $("#lead .choices")?.scrollLeft;
  keepingFocus($("#answer"), () => {
    for (const name of ["headline", "lead", "details"]) $(`#${name}`).replaceChildren(...(parts[name] ?? []).filter(Boolean));
  });
  $("#lead .choices")?.scrollTo(chosen ?? 0, 0);
  showWarnings(parts.warnings, app.catalogue);
}

function offer(found) {
  $("#share").hidden = !found;
  if (!found) return;
  $("#curl").textContent = asCurl(found);
  $("#python").textContent = asPython(found);
  for (const format of ["csv", "wide"]) {
    $(`#${format}`).onclick = () => app.attempt(async () => {
      const href = URL.createObjectURL(await (await found.table(format)).blob());
      download(href, `epigas-${found.route}.csv`);
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    });
  }
}

async function answer() {
  await loading;
  const [mine, edited, state] = [wanted, edits, structuredClone(app.state)];
  const onProgress = (share) => {
    $("#running").hidden = mine !== wanted;
    $("progress").value = share;
  };
  const show = (found, draw) => {
    if (mine !== wanted) throw DROPPED;
    if (!app.draft) clearErrors();
    drawResult((drawLast = draw)());
    $("#answer").classList.toggle("stale", edited !== edits && !again);
    offer(found);
    amend(app.state);
  };
  try {
    await view().answer(app, state, (route, request) => remembered(route, request, onProgress, () => mine !== wanted || again), show);
  } catch (problem) {
    if (mine === wanted) throw problem;
  }
}

function markTab() {
  for (const tab of $("nav").children) tab.ariaCurrent = tab.dataset.view === app.state.view;
}

const open = () => app.whileBusy(async () => {
  const mine = ++wanted;
  markTab();
  clearErrors();
  $("#answer").classList.add("stale");
  let failure;
  loading = ready.then(() => view().load(app, () => mine === wanted)).catch((problem) => (failure = problem));
  await loading;
  if (mine !== wanted) return;
  if (app.models) drawForm();
  amend(app.state);
  const starts = !failure && (view().startsAlone?.(app.state) ?? true);
  if (!starts || view() !== open.last) app.preview();
  open.last = view();
  if (failure) showProblem(failure);
  else if (starts) app.run();
});

async function describe() {
  const [{ models }, { warnings }, { paths }] = await Promise.all([get("v1/models"), get("v1/warnings"), get("openapi.json")]);
  const examples = ["solve", "comparisons", "simulations"].flatMap((route) => {
    const own = paths[`/v1/${route}`].post.requestBody.content["application/json"].examples;
    return Object.entries(own).map(([name, each]) => [name, { ...each, route }]);
  });
  const { countries } = await get("v1/countries").catch(() => ({ countries: [] })); // they are an optional install
  const catalogue = new Map(warnings.map((entry) => [entry.code, entry]));
  Object.assign(app, { models, catalogue, countries, examples: Object.fromEntries(examples) });
}

async function start(pressed) {
  try {
    const given = readAddress();
    app.state = { ...structuredClone(START), ...given, fit: { ...structuredClone(START.fit), ...given.fit } };
    app.state.view = pressed ?? app.state.view;
    app.draft = null;
    await open();
  } catch {
    app.state = structuredClone(START);
    await open();
    showProblem({ detail: "This address is incomplete, so the page starts afresh." });
  }
}

for (const tab of $("nav").children) {
  tab.onclick = () => {
    if (!app.models && waits === 0) ready = describe(); // the service could not be reached before
    app.go(() => (app.state.view = tab.dataset.view));
  };
}
$("#controls").addEventListener("pointerdown", (event) => (pressing = !event.target.closest("select")));
for (const name of ["pointerup", "pointercancel"]) {
  addEventListener(name, () => setTimeout(() => {
    pressing = false;
    if (formIsOld) drawForm();
  }));
}
$("#cancel").onclick = () => wanted++;
$("#key-form").hidden = !key();
$("#key-form").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", $("#key").value.trim());
  answers.clear();
  ready = describe();
  app.attempt(open);
};
onhashchange = () => app.attempt(start);
let ready = describe();
app.attempt(() => start(window.pressedView));
