// The explorer's entry point. It holds the page's state (state.js), and runs the loop from a form, to requests, to a
// result.
//
// Each tab is a *view* (views/), which is an object with these functions. The last two are optional.
//   load(app, isWanted)            fetches what its form needs
//   form(app)                      gives the form's elements
//   answer(app, state, ask, show)  works out the result for a copy of the state. It gets each answer from
//                                  `ask(route, request)`, and calls `show(answer, draw)` once or more. `draw()` gives
//                                  the result's sections (panels.js), and `answer` is the one to offer for download
//   isLive(state)                  says whether the result follows each edit, or waits for a button
//   preview(app)                   gives the sections to show before there is a result
//   runsOnOpening(state)           says whether opening the view works out its result. By default it does

import { amendAddress, readAddress, recordStep } from "./address.js";
import { apiKey, askService, describeService, fetchJson, storeApiKey } from "./api.js";
import { $ } from "./dom.js";
import { clearErrors, showProblem } from "./messages.js";
import { offerToShare, showForm, showResult } from "./panels.js";
import { initialState, withDefaults } from "./state.js";
import { chanceView } from "./views/chance.js";
import { curvesView } from "./views/curves.js";
import { dataView } from "./views/data.js";

const VIEWS = { curves: curvesView, chance: chanceView, fit: dataView };

// Thrown to end work whose answer is no longer wanted. It is not an error, so it is never shown.
const DROPPED = Symbol("an answer that is no longer wanted");

// The latest answers by request, oldest first, so that one moving slider does not ask for everything again.
const recentAnswers = new Map();
// Chosen by judgement: it holds twice the requests of the largest result, in little memory.
const MAX_RECENT_ANSWERS = 16;

// Opening a view, or pressing Cancel, starts a new epoch. Work that began in an earlier one is dropped.
let epoch = 0;
let editCount = 0; // A result that was asked for before the latest edit is dimmed.
let busyCount = 0; // the actions that the page is waiting for
let isRunning = false;
let needsRun = false;
let isPointerDown = false;
let isFormOutdated = false;
let lastOpenedView = null;
let drawLastResult = null;
let viewLoaded = Promise.resolve();
let serviceDescribed; // a promise, which is kept once `app` has the service's models and examples

// What the views and the forms are given: the state, what is known of the service, and the ways to change the state.
const app = {
  state: initialState(),
  jsonDraft: null, // what was typed as the scenario's JSON, for as long as it is wrong
  lastSummary: null, // of the latest solution in the Curves tab, by which a new measure is timed

  models: null,
  examples: null,
  countries: [],
  catalogue: new Map(), // of warnings, by code
  loadedCountries: {}, // by the name that they were asked for by

  // The next three each turn `change(value)`, which changes the state, into a control's handler.

  // For a change that leaves the form as it is. Unless it is `live`, the result is only dimmed.
  edit(change, { live = true } = {}) {
    return (value) => {
      change(value);
      afterEdit(live, document.activeElement.id);
    };
  },

  // For a change that adds or removes controls, so that the form must be drawn again. `change` may be asynchronous.
  rebuild(change) {
    async function changeAndDraw(value) {
      await change(value);
      drawForm();
      afterEdit(true, null);
    }
    return (value) => attempt(() => whileBusy(() => changeAndDraw(value)));
  },

  // For a change in how the result is drawn, which needs no new answer.
  redraw(change) {
    return (value) => {
      change(value);
      recordStep(app.state);
      drawResult(drawLastResult);
    };
  },

  // Makes a change that calls for another view, file or example, and opens the view afresh.
  navigate(change) {
    change();
    app.jsonDraft = null;
    recordStep(app.state);
    return attempt(openView);
  },

  // The service's description of a kind of model, which is the scenario's unless one is given.
  modelInfo(kind = app.state.scenario.model.kind) {
    return app.models.find((info) => info.kind === kind);
  },

  // A scenario's deterministic solution.
  async solve(scenario) {
    const answer = await askOrRecall("solve", scenario);
    return answer.result;
  },

  // A country's description, with all its people in one group.
  async loadCountry(name) {
    app.loadedCountries[name] ??= await fetchJson(`v1/countries/${encodeURIComponent(name)}?ages=0`);
    return app.loadedCountries[name];
  },

  attempt,
  whileBusy,
  run,
  drawForm,
  drawPreview,
};

function currentView() {
  return VIEWS[app.state.view];
}

// Runs an action, and shows whatever it throws.
async function attempt(action) {
  try {
    await action();
  } catch (problem) {
    if (problem !== DROPPED) showProblem(problem);
  }
}

// Runs an action with the result marked as busy, for screen readers and for tests.
async function whileBusy(action) {
  busyCount += 1;
  $("#answer").ariaBusy = true;
  try {
    return await action();
  } finally {
    busyCount -= 1;
    $("#answer").ariaBusy = busyCount > 0;
  }
}

// As `askService`, but it gives a recent answer again, and throws DROPPED if the job was cancelled.
async function askOrRecall(route, request, onProgress = () => {}, isUnwanted = () => false) {
  const key = JSON.stringify([route, request]);
  const answer = recentAnswers.get(key) ?? (await askService(route, request, onProgress, isUnwanted));
  if (!answer) throw DROPPED;
  recentAnswers.delete(key); // so that it becomes the newest
  recentAnswers.set(key, answer);
  if (recentAnswers.size > MAX_RECENT_ANSWERS) {
    const [oldestKey] = recentAnswers.keys();
    recentAnswers.delete(oldestKey);
  }
  return answer;
}

// `controlId` names the control that was edited, so that one movement of it is one step of the browser's history.
function afterEdit(live, controlId) {
  editCount += 1;
  app.state.edited = true;
  recordStep(app.state, controlId);
  if (live && currentView().isLive(app.state)) {
    run();
  } else {
    const showsAnswer = !$("#share").hidden;
    $("#answer").classList.toggle("stale", showsAnswer);
  }
}

// A control that was replaced between the press and the release would lose its click, so the form waits for the
// release.
function drawForm() {
  isFormOutdated = isPointerDown;
  if (!isPointerDown) showForm(currentView().form(app));
}

function drawResult(draw) {
  drawLastResult = draw;
  showResult(draw(), app.catalogue);
}

function drawPreview() {
  $("#share").hidden = true;
  $("#answer").classList.remove("stale");
  drawResult(() => currentView().preview?.(app) ?? {});
}

// Works out the result, one at a time. A slider that moves meanwhile leads to one more, for where it then stands.
function run() {
  needsRun = true;
  if (isRunning) return;
  isRunning = true;
  whileBusy(async () => {
    while (needsRun) {
      needsRun = false;
      await attempt(answerOnce);
      $("#running").hidden = true;
    }
    isRunning = false;
  });
}

// Has the view answer for the state as it is at this moment.
async function answerOnce() {
  await viewLoaded;
  const startEpoch = epoch;
  const startEditCount = editCount;
  const state = structuredClone(app.state);
  const isWanted = () => epoch === startEpoch;

  function onProgress(share) {
    $("#running").hidden = !isWanted();
    $("progress").value = share;
  }

  function ask(route, request) {
    return askOrRecall(route, request, onProgress, () => !isWanted() || needsRun);
  }

  function show(answer, draw) {
    if (!isWanted()) throw DROPPED;
    if (!app.jsonDraft) clearErrors();
    drawResult(draw);
    $("#answer").classList.toggle("stale", editCount !== startEditCount && !needsRun);
    offerToShare(app, answer);
    amendAddress(app.state);
  }

  try {
    await currentView().answer(app, state, ask, show);
  } catch (problem) {
    if (isWanted()) throw problem;
  }
}

// Loads the state's view, draws its form, and shows its result or its preview.
function openView() {
  return whileBusy(async () => {
    epoch += 1;
    const startEpoch = epoch;
    const isWanted = () => epoch === startEpoch;
    for (const tab of $("nav").children) tab.ariaCurrent = tab.dataset.view === app.state.view;
    clearErrors();
    $("#answer").classList.add("stale");

    let failure;
    viewLoaded = serviceDescribed
      .then(() => currentView().load(app, isWanted))
      .catch((problem) => {
        failure = problem;
      });
    await viewLoaded;
    if (!isWanted()) return;

    if (app.models) drawForm();
    amendAddress(app.state);
    const view = currentView();
    const runsAtOnce = !failure && (view.runsOnOpening?.(app.state) ?? true);
    // The same view's last result stays in sight, dimmed, until the new one comes.
    if (!runsAtOnce || view !== lastOpenedView) drawPreview();
    lastOpenedView = view;
    if (failure) showProblem(failure);
    else if (runsAtOnce) run();
  });
}

// Takes the state from the address, as on loading or after Back. `pressedView` is a tab that was pressed meanwhile.
async function openAddress(pressedView) {
  try {
    app.state = withDefaults(readAddress());
    app.state.view = pressedView ?? app.state.view;
    app.jsonDraft = null;
    await openView();
  } catch {
    app.state = initialState();
    await openView();
    showProblem({ detail: "This address is incomplete, so the page starts afresh." });
  }
}

function connectToService() {
  serviceDescribed = describeService().then((description) => Object.assign(app, description));
}

function onTabPressed(tab) {
  const hasFailedToConnect = !app.models && busyCount === 0;
  if (hasFailedToConnect) connectToService();
  app.navigate(() => (app.state.view = tab.dataset.view));
}

function onPointerDown(event) {
  // A menu is left out, since the page may not see the release while the menu is open.
  isPointerDown = !event.target.closest("select");
}

function onPointerReleased() {
  // The click comes after the release, so this waits a tick for it.
  setTimeout(() => {
    isPointerDown = false;
    if (isFormOutdated) drawForm();
  });
}

function onKeySubmitted(event) {
  event.preventDefault();
  storeApiKey($("#key").value.trim());
  recentAnswers.clear();
  connectToService();
  attempt(openView);
}

function onCancel() {
  epoch += 1;
}

for (const tab of $("nav").children) tab.onclick = () => onTabPressed(tab);
$("#controls").addEventListener("pointerdown", onPointerDown);
addEventListener("pointerup", onPointerReleased);
addEventListener("pointercancel", onPointerReleased);
$("#cancel").onclick = onCancel;
$("#key-form").hidden = !apiKey();
$("#key-form").onsubmit = onKeySubmitted;
window.onhashchange = () => attempt(openAddress);

connectToService();
attempt(() => openAddress(window.pressedView));
