// The menu of worked examples, and the story that heads a result. The examples come from the service's OpenAPI file,
// and each has a `summary`, a `description`, its `route`, and its request as `value`.

import { heading, hint } from "../dom.js";
import { roundToDigits } from "../numbers.js";
import { scenarioIn } from "../structure.js";
import { MODELS } from "../words.js";
import { choiceField } from "./fields.js";

// This example compares the models, which the page does by itself from the example's baseline.
const EVERY_MODEL = "every_model";

// The page's ranges are uniform. One that reaches √3 standard deviations each way has the same variance as the
// example's own distribution.
const HALF_RANGE_IN_SDS = 1.7;

const ABOUT_WHAT_IF =
  "The fitted model runs on with the transmission that it ended on. " +
  "Change the measure, which starts as a lasting cut of 30%, to see what it averts. " +
  "The curves are of the best fit alone.";

// A request's `uncertain` as the page's ranges (ranges.js).
function rangesOf(uncertain) {
  const ranges = {};
  for (const { path, distribution } of uncertain) {
    const { mean, sd } = distribution;
    const low = distribution.low ?? mean - HALF_RANGE_IN_SDS * sd;
    const high = distribution.high ?? mean + HALF_RANGE_IN_SDS * sd;
    ranges[`/${path.replaceAll(".", "/")}`] = [roundToDigits(low, 2), roundToDigits(high, 2)];
  }
  return ranges;
}

function loadExample(app, name) {
  const { route, value: request } = structuredClone(app.examples[name]);
  const isStochastic = route === "simulations";
  Object.assign(app.state, {
    example: name,
    edited: false,
    scenario: name === EVERY_MODEL ? request.baseline : scenarioIn(request),
    every: name === EVERY_MODEL,
    ranges: rangesOf(request.uncertain ?? []),
    shelf: {},
    observed: null,
    sight: "",
    method: request.method ?? { kind: "auto" },
    view: isStochastic ? "chance" : "curves",
  });
  if (isStochastic) app.state.runs = request.runs;
}

// The menu that replaces the scenario with an example's, and opens the tab that suits it.
export function exampleField(app) {
  const titles = Object.entries(app.examples).map(([name, example]) => [name, example.summary]);
  return choiceField(
    "Start from an example",
    "/example",
    app.state.example,
    [["", "Choose one…"], ...titles],
    (name) => {
      if (name) app.navigate(() => loadExample(app, name));
    },
  );
}

// The `title` of the scenario, and the `text` that explains it, if any. An example keeps its story for as long as it
// keeps its kind of model.
export function storyOf(app) {
  const { example: name, scenario, observed, edited } = app.state;
  if (observed) return { title: `What if? ${observed.title}`, text: ABOUT_WHAT_IF };

  const { kind } = scenario.model;
  const example = app.examples[name];
  if (example && (name === EVERY_MODEL || scenarioIn(example.value).model.kind === kind)) {
    const aboutEdits = edited ? " You have changed it since." : "";
    return { title: example.summary, text: example.description + aboutEdits };
  }
  return { title: MODELS[kind]?.title ?? kind };
}

// A story as the elements that open a result.
export function storyElements({ title, text }) {
  return [heading(title), text && hint(text)];
}
