// The box in which the whole scenario is edited as JSON, for all that the other controls cannot set.
//
// JSON that cannot be used leaves the scenario as it was. It stays in the box, as `app.jsonDraft`, until it is right.

import { send } from "../api.js";
import { button, el, fold } from "../dom.js";
import { showProblem } from "../messages.js";
import { scenarioIn } from "../structure.js";
import { field } from "./fields.js";

// A list or an object that holds no other.
const INNERMOST_BRACKETS = /[[{][^[\]{}]*[\]}]/g;

// Indented JSON, with each innermost list or object on one line.
function compactJson(scenario) {
  const indented = JSON.stringify(scenario, null, 1);
  return indented.replace(INNERMOST_BRACKETS, (text) => text.replace(/\s*\n\s*/g, " "));
}

// The scenario in some JSON, which may also be a whole request, or an object with one as its `request`.
function parseScenario(app, text) {
  const parsed = JSON.parse(text);
  const scenario = scenarioIn(parsed.request ?? parsed);
  if (!app.modelInfo(scenario?.model?.kind ?? "")) throw new Error("Give a model with a known kind.");
  return scenario;
}

// The scenario is changed in place, since the controls on the page hold this very object.
function replaceContents(scenario, contents) {
  for (const name of Object.keys(scenario)) delete scenario[name];
  Object.assign(scenario, contents);
}

// Shows why some JSON cannot be used. The service's reason is preferred to the page's own error, since it knows the
// usual slips in JSON, and what is wrong with a scenario.
async function explain(text, error) {
  let detail = error.message;
  try {
    await send("v1/solve", { method: "POST", body: text });
  } catch (problem) {
    const syntaxError = problem?.errors?.[0]?.details?.syntax_error;
    detail = syntaxError ? `This is not JSON. ${syntaxError}` : (problem?.detail ?? detail);
  }
  showProblem({ errors: [{ pointer: "/json", detail }] });
}

function applyJson(app, scenario, text, buildForm) {
  const before = structuredClone(scenario);
  try {
    replaceContents(scenario, parseScenario(app, text));
    buildForm(app);
  } catch (error) {
    replaceContents(scenario, before);
    app.jsonDraft = text;
    app.drawForm();
    explain(text, error);
    return;
  }
  app.jsonDraft = null;
  const forgetOrigin = app.rebuild(() => {
    app.state.example = "";
    app.state.shelf = {};
    // A scenario with another first date is no longer about the counts that were fitted.
    if (scenario.start_date !== before.start_date) app.state.observed = null;
  });
  forgetOrigin();
}

// The fold with the box. `buildForm(app)` is tried on each new scenario, and throws if the page cannot show it.
export function jsonEditor(app, buildForm) {
  const { scenario } = app.state;
  const box = el("textarea", { rows: 16, spellcheck: false });

  // Sliders change the scenario without drawing the form again, so the text is renewed whenever it is looked at.
  function refresh() {
    box.value = app.jsonDraft ?? compactJson(scenario);
  }

  refresh();
  box.onfocus = refresh;
  box.onchange = () => applyJson(app, scenario, box.value, buildForm);
  const apply = button("Apply", () => box.blur()); // Leaving the box is what applies it.
  const node = fold("Edit the whole scenario", field("Scenario as JSON", "/json", box), apply);
  node.addEventListener("toggle", refresh);
  return node;
}
