// The page's state: all that the user has set, as plain JSON.
//
// The state is kept in the page's address (address.js), so its keys are part of every link that has been shared.

// The state of a page whose address holds nothing. It gains `edited` once a control has been changed.
export function initialState() {
  return {
    view: "curves", // the tab: "curves", "chance", or "fit" for "Your data"
    example: "", // the name of the example that the scenario began as
    every: false, // whether the Curves tab shows the disease under every model
    log: false, // whether charts have a log scale
    sight: "", // the key of the leading chart in the Curves tab (charts/charts.js)
    ranges: {}, // the two ends of each uncertain number, by its JSON pointer in the scenario
    shelf: {}, // the parts of the scenario that its present model cannot use (shelf.js)
    observed: null, // the counts that the scenario was fitted to, if it came from a fit (views/fit.js)

    // The Chance tab's settings.
    method: { kind: "auto" },
    runs: 2000,
    seed: 1,
    watch: false, // whether a small run of agents is animated

    // The scenario of the Curves and Chance tabs, as the API takes it.
    scenario: {
      model: { kind: "sir", r0: 2.5, infectious_period: 7 },
      population: 5000,
      initial: { I: 1 },
      duration: 180,
    },

    // The settings of "Your data". An upload adds those that choose a series from the file (views/data.js).
    fit: {
      mode: "trend", // the question: "trend" for Rt and a forecast, or "model" for a fit
      generation: 5, // the mean generation time for Rt, in days
      by: "day", // whether daily counts are forecast by "day" or by "week"
      region: "", // empty for all regions together
      model: "sir", // the kind of model to fit
      populations: {}, // the populations that were typed, by region and labels
      shares: {}, // the percentage of infections that are reported, by the file's column of counts
      period: 5, // the infectious period, in days
      drift: true, // whether transmission follows a random walk
      ahead: 28, // the days to forecast from the fit
    },
  };
}

// A whole state, from the perhaps partial one in an address.
export function withDefaults(saved) {
  const defaults = initialState();
  return { ...defaults, ...saved, fit: { ...defaults.fit, ...saved.fit } };
}
