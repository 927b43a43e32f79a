// The ranges that the user gives to uncertain numbers.
//
// The state's `ranges` maps a number's JSON pointer in the scenario, such as "/model/r0", to its two ends. The ends may
// be in either order, and either is null while its box is empty.

// The value in a scenario that a JSON pointer leads to, or undefined.
export function valueAt(scenario, pointer) {
  let value = scenario;
  for (const key of pointer.split("/").slice(1)) value = value?.[key];
  return value;
}

// The ranges whose numbers the scenario has, as [pointer, ends]. Others are left over from an earlier model.
export function activeRanges({ scenario, ranges }) {
  return Object.entries(ranges).filter(([pointer]) => typeof valueAt(scenario, pointer) === "number");
}

// The ranges as a request's `uncertain`: a uniform distribution for each. If the request has the interventions in
// another order, `indexInRequest` gives each one's index there from its index in the scenario.
export function uncertainOf(state, indexInRequest = (index) => index) {
  const uncertain = [];
  for (const [pointer, [first, second]] of activeRanges(state)) {
    if (first == null || second == null || first === second) continue;
    const path = pointer
      .slice(1)
      .replaceAll("/", ".")
      .replace(/^interventions\.(\d+)/, (_, index) => `interventions.${indexInRequest(Number(index))}`);
    const distribution = { kind: "uniform", low: Math.min(first, second), high: Math.max(first, second) };
    uncertain.push({ path, distribution });
  }
  return uncertain;
}

// A range is kept by its intervention's index, so it must follow that intervention when others come and go. `before`
// and `after` are the lists of interventions.
export function renumberRanges(ranges, before, after) {
  const ofInterventions = Object.entries(ranges).filter(([pointer]) => pointer.startsWith("/interventions/"));
  for (const [pointer] of ofInterventions) delete ranges[pointer];
  for (const [pointer, ends] of ofInterventions) {
    const [oldIndex, ...keys] = pointer.split("/").slice(2);
    const newIndex = after.indexOf(before[oldIndex]);
    if (newIndex >= 0) ranges[`/interventions/${newIndex}/${keys.join("/")}`] = ends;
  }
}
