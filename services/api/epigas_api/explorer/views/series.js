// Narrows an uploaded dataset down to the one series of counts that the tab “Your data” then analyses or fits.
//
// The user's *settings* for that tab choose it: the `dataset`'s id, its `measure` (a column, such as deaths), the `kind`
// of its numbers (new, running totals or current), the `region`, and `where`. That last is a query string, with the
// label that is chosen in each of the file's other columns, such as "sex=female".

import { fetchJson } from "../api.js";

// The choice in `where` that adds up all of a column's labels. It is a character that no label holds.
export const ADD_THEM_UP = "\u0000";

// The fields that choose the series, as every request about it takes them. The region is left for the caller to add,
// since a forecast takes a list of `regions`, and the other routes one `region`.
export function selectionFields({ dataset, measure, kind, where }) {
  const choices = [...new URLSearchParams(where ?? "")];
  const picked = choices.filter(([, label]) => label !== ADD_THEM_UP);
  const summed = choices.filter(([, label]) => label === ADD_THEM_UP);
  return {
    dataset,
    measure,
    kind: kind || undefined,
    where: picked.length > 0 ? Object.fromEntries(picked) : undefined,
    sum_over: summed.length > 0 ? summed.map(([column]) => column) : undefined,
  };
}

// Fetches the series that these settings choose.
export function fetchSeries(settings) {
  const { dataset, measure, kind, where = {}, sum_over = [] } = selectionFields(settings);
  const query = new URLSearchParams();
  if (measure) query.append("measure", measure);
  if (kind) query.append("kind", kind);
  if (settings.region) query.append("region", settings.region);
  for (const [column, label] of Object.entries(where)) query.append("where", `${column}=${label}`);
  for (const column of sum_over) query.append("sum_over", column);
  return fetchJson(`v1/datasets/${encodeURIComponent(dataset)}/series?${query}`);
}
