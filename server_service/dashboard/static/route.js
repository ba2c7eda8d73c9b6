// What is shown is all in the address, after the #, so that any view can be linked to.
//
//   sensor=NAME or view=long-run    the page; neither is the overview
//   span=SECONDS or since=&until=   the period; neither is the latest windows
//   chart=NAME, repeated            the unknowns that have a chart
//   TABLE.find, .sort, .rows        a table's filter, order and length

const PERIOD = ["span", "since", "until"];

export const route = () => new URLSearchParams(location.hash.slice(1));

/** The address with these keys changed. Null removes a key, and a list repeats it. */
export function here(changes, from = route()) {
  for (const [key, value] of Object.entries(changes)) {
    from.delete(key);
    for (const each of [value ?? []].flat()) from.append(key, each);
  }
  return `#${from}`;
}

/** The address of another page, for the same period and charts. */
export const page = (keys) =>
  here(keys, new URLSearchParams([...route()].filter(([key]) => [...PERIOD, "chart"].includes(key))));

export const during = (keys) => ({ ...Object.fromEntries(PERIOD.map((key) => [key, null])), ...keys });

export function go(address) {
  location.hash = address;
}

/** A positive number from the address, which anyone may have typed. */
export function numberAt(key) {
  const number = Number(route().get(key));
  return number > 0 && number < 1e11 ? number : null;
}

/** {since, until} if the period is fixed, {span} if it follows the clock, and else {}. */
export function period() {
  const [span, since, until] = PERIOD.map(numberAt);
  if (since && until > since) return { since, until };
  return span ? { span } : {};
}
