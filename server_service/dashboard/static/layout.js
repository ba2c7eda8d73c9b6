// Where to draw a network's nodes, so that distances on the page follow hop counts.
// This is stress minimisation by stochastic gradient descent (Zheng, Pawar and Goodman, 2018).

const ROUNDS = 30;

/** `edges` are pairs of node numbers. Returns an [x, y] per node in the unit square, long side across. */
export function layout(count, edges) {
  const hops = hopCounts(count, edges);
  const random = seededRandom();
  const places = Array.from({ length: count }, () => [random(), random()]);
  const longest = hops.reduce((most, row) => Math.max(most, ...row), 1);
  const moves = Math.min(count * count * 4, 200_000);

  for (let round = 0; round < ROUNDS; round++) {
    const step = longest ** 2 * (0.05 / longest ** 2) ** (round / (ROUNDS - 1));
    for (let move = 0; move < moves; move++) {
      const [i, j] = [Math.floor(random() * count), Math.floor(random() * count)];
      if (i !== j) settle(places[i], places[j], hops[i][j], step);
    }
  }
  return upright(places);
}

function settle(a, b, wanted, step) {
  const [dx, dy] = [a[0] - b[0], a[1] - b[1]];
  const apart = Math.hypot(dx, dy) || 1;
  const pull = Math.min(step / wanted ** 2, 1) * (apart - wanted) / (2 * apart);
  a[0] -= pull * dx;
  a[1] -= pull * dy;
  b[0] += pull * dx;
  b[1] += pull * dy;
}

/** By breadth-first search. Nodes with no route between them count as just beyond the farthest. */
function hopCounts(count, edges) {
  const neighbours = Array.from({ length: count }, () => []);
  for (const [a, b] of edges) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  const hops = neighbours.map((_, start) => {
    const row = new Int32Array(count).fill(-1);
    const queue = [start];
    row[start] = 0;
    for (const node of queue) {
      for (const next of neighbours[node]) {
        if (row[next] >= 0) continue;
        row[next] = row[node] + 1;
        queue.push(next);
      }
    }
    return row;
  });
  const beyond = 1 + hops.reduce((most, row) => Math.max(most, ...row), 1);
  return hops.map((row) => row.map((length) => (length < 0 ? beyond : length)));
}

/** Turn the principal axis level, and stretch to the unit square. */
function upright(places) {
  const mean = (term) => places.reduce((sum, place) => sum + term(place), 0) / places.length;
  const [cx, cy] = [mean(([x]) => x), mean(([, y]) => y)];
  const angle = Math.atan2(
    mean(([x, y]) => 2 * (x - cx) * (y - cy)), mean(([x, y]) => (x - cx) ** 2 - (y - cy) ** 2)) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const stretch = (values) => {
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const size = Math.max(high - low, 1);
    return values.map((value) => 0.5 + (value - (low + high) / 2) / size);
  };
  const across = stretch(places.map(([x, y]) => x * cos + y * sin));
  const down = stretch(places.map(([x, y]) => y * cos - x * sin));
  return across.map((x, node) => [x, down[node]]);
}

/** The same network is always drawn the same way. */
function seededRandom() {
  let state = 1;
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}
