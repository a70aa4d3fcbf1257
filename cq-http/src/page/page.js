// The live page. It asks again and again for the first rows, and does not subscribe: that keeps a view's order, and
// costs the same for any size of view and any rate of updates.
//
// Names and cells reach the document only through textContent.

const ROWS = 200;
const BARS = 30;
const PAUSE_MS = 250;
const RATE_WINDOW_MS = 3000;
const COSTS = { constant: "constant time", logarithmic: "logarithmic time", walk: "walks rows" };

/** A number with its digits as they were sent. A double would round a large or exact one. */
class Exact {
  /** @param {number} value @param {string} digits */
  constructor(value, digits) {
    this.value = value;
    this.digits = digits;
  }
}

/** @typedef {Exact | string | boolean | null} Cell */
/** @typedef {{name: string, columns: string[], rows: Exact | null, step: Exact}} View */
/** @typedef {{name: string, cost: string, reason: string, feed_delay: string | null, updates: Exact}} Table */

class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {string} id @returns {HTMLElement} */
const byId = (id) => document.getElementById(id);

/** @param {string} tag @param {string} text @param {string} className @returns {HTMLElement} */
function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Leaves an unchanged text alone, so that it can be selected. @param {Element} node @param {string} text */
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** @param {Element} parent @param {number} count @param {() => Element} make @returns {Element[]} */
function children(parent, count, make) {
  while (parent.children.length > count) parent.lastElementChild.remove();
  while (parent.children.length < count) parent.append(make());
  return [...parent.children];
}

/** @param {Exact} count @returns {string} */
const grouped = (count) => count.digits.replace(/\B(?=(\d{3})+$)/g, ",");

/** @param {Cell} cell @returns {string} */
const spelling = (cell) => (cell === null ? "NULL" : cell instanceof Exact ? cell.digits : String(cell));

/** @param {string} path @returns {Promise<Response>} */
async function get(path) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(path, { headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({ error: response.statusText }));
  throw new Refusal(response.status, body.error);
}

/** @param {string} path @returns {Promise<any>} */
async function getJson(path) {
  const keepDigits = (_, value, context) =>
    typeof value === "number" ? new Exact(value, context?.source ?? String(value)) : value;
  return JSON.parse(await (await get(path)).text(), keepDigits);
}

/** NULL, then numbers, then text. @param {Cell[]} one @param {Cell[]} other @returns {number} */
function compareRows(one, other) {
  const rank = (cell) => (cell === null ? 0 : cell instanceof Exact ? 1 : 2);
  for (const [column, a] of one.entries()) {
    const b = other[column];
    const order = rank(a) - rank(b) || (rank(a) === 1 ? a.value - b.value : spelling(a).localeCompare(spelling(b)));
    if (order !== 0) return order;
  }
  return 0;
}

/** The one view that is shown. */
class Panel {
  /** @param {View} view */
  constructor(view) {
    this.view = view;
    this.path = `views/${encodeURIComponent(view.name)}`;
    /** The rows on show, by their cells; null until the first have come. @type {Map<string, Element[]> | null} */
    this.shown = null;
    /** @type {{time: number, tables: Table[]}[]} */
    this.samples = [];
    document.title = `${view.name} · cq`;
    setText(byId("name"), view.name);
    setText(byId("caption"), "");
    byId("rows").tHead.rows[0].replaceChildren(...view.columns.map((name) => element("th", name)));
    byId("rows").tBodies[0].replaceChildren();
    byId("chart").hidden = byId("picture").hidden = true;
  }

  async refresh() {
    const plan = await getJson(`${this.path}/plan`);
    this.showCosts(plan.tables);
    if (this.samples.length === 1) await this.showPicture();
    const answer = await getJson(`${this.path}?limit=${ROWS}`);
    const rows = answer.rows.map((row) => this.view.columns.map((name) => row[name]));
    // A view without ORDER BY lists its rows in any order, which would make them jump about.
    if (!plan.ordered) rows.sort(compareRows);
    this.showRows(rows);
    this.showChart(rows);
    const which = plan.ordered ? `The first ${rows.length} rows.` : `Some ${rows.length} of the rows.`;
    const charted = !byId("chart").hidden && rows.length > BARS ? ` The chart has the first ${BARS}.` : "";
    setText(byId("caption"), (answer.more ? which : rows.length === 0 ? "No rows." : "") + charted);
  }

  /** A row that stays keeps its element, so only new ones light up. @param {Cell[][]} rows */
  showRows(rows) {
    const [body, shown] = [byId("rows").tBodies[0], new Map()];
    const lines = rows.map((cells) => {
      const key = JSON.stringify(cells);
      let line = this.shown?.get(key)?.shift();
      if (!line) {
        line = element("tr", "", this.shown ? "fresh" : "");
        line.onanimationend = () => line.classList.remove("fresh");
        const kind = (cell) => (cell === null ? "null" : cell instanceof Exact ? "number" : "");
        line.append(...cells.map((cell) => element("td", spelling(cell), kind(cell))));
      }
      shown.set(key, [...(shown.get(key) ?? []), line]);
      return line;
    });
    this.shown?.forEach((gone) => gone.forEach((line) => line.remove()));
    lines.forEach((line, position) => {
      if (body.rows[position] !== line) body.insertBefore(line, body.rows[position] ?? null);
    });
    this.shown = shown;
    for (const [column, heading] of [...byId("rows").tHead.rows[0].cells].entries()) {
      heading.className = rows.some((cells) => cells[column] instanceof Exact) ? "number" : "";
    }
  }

  /** Only a view of one label and one number has a chart. @param {Cell[][]} rows */
  showChart(rows) {
    const isNumeric = (column) =>
      rows.some((cells) => cells[column] !== null) &&
      rows.every((cells) => cells[column] === null || cells[column] instanceof Exact);
    const column = this.view.columns.length === 2 ? [1, 0].find(isNumeric) : undefined;
    byId("chart").hidden = column === undefined;
    if (column === undefined) return;
    const drawn = rows.slice(0, BARS);
    const values = drawn.map((cells) => cells[column]?.value ?? 0);
    const [least, greatest] = [Math.min(0, ...values), Math.max(0, ...values)];
    const percent = (length) => `${(100 * length) / (greatest - least || 1)}%`;
    const makeLine = () => {
      const [line, track] = [element("div"), element("span")];
      track.append(element("span", "", "bar"));
      line.append(element("span", "", "label"), track, element("span", "", "number"));
      return line;
    };
    children(byId("chart"), drawn.length, makeLine).forEach((line, position) => {
      const [[label, track, number], value] = [line.children, values[position]];
      setText(label, spelling(drawn[position][1 - column]));
      setText(number, spelling(drawn[position][column]));
      Object.assign(track.firstChild.style, { marginLeft: percent(Math.min(value, 0) - least), width: percent(Math.abs(value)) });
    });
  }

  /** @param {Table[]} tables */
  showCosts(tables) {
    const time = performance.now();
    this.samples.push({ time, tables });
    while (this.samples.length > 2 && time - this.samples[1].time > RATE_WINDOW_MS) this.samples.shift();
    const oldest = this.samples[0];
    const makeLine = () => {
      const [line, promise] = [element("tr"), element("td")];
      promise.append(element("span"), element("small"));
      line.append(element("td"), promise, element("td", "", "number"), element("td", "", "number"));
      return line;
    };
    children(byId("costs").tBodies[0], tables.length, makeLine).forEach((line, position) => {
      const [[name, promise, rate, total], table] = [line.cells, tables[position]];
      const updates = table.updates.value - (oldest.tables[position]?.updates.value ?? 0);
      const perSecond = (1000 * updates) / (time - oldest.time);
      setText(name, table.name);
      setText(promise.firstChild, COSTS[table.cost] ?? table.cost);
      promise.firstChild.className = table.cost === "walk" ? "bad" : "good";
      setText(promise.lastChild, table.reason || (table.feed_delay ? `For its changes, ${table.feed_delay}.` : ""));
      setText(rate, perSecond >= 0 ? perSecond.toLocaleString("en", { maximumFractionDigits: perSecond < 10 ? 1 : 0 }) : "");
      setText(total, grouped(table.updates));
    });
  }

  /** A plan that is too large to draw just has no picture. */
  async showPicture() {
    const [link, response] = [byId("picture"), await get(`${this.path}/plan.svg`).catch(() => null)];
    if (!response) return;
    URL.revokeObjectURL(link.href);
    link.href = link.firstElementChild.src = URL.createObjectURL(await response.blob());
    link.hidden = false;
  }
}

/** @param {View[]} views @returns {View} the one that is chosen */
function showViews(views) {
  const hash = (view) => `#${encodeURIComponent(view.name)}`;
  const chosen = views.find((view) => hash(view) === location.hash) ?? views[0];
  const makeLink = () => {
    const link = element("a");
    link.append(element("span"), element("small"));
    return link;
  };
  children(byId("views"), views.length, makeLink).forEach((link, position) => {
    const view = views[position];
    link.href = hash(view);
    link.ariaCurrent = String(view === chosen);
    setText(link.firstChild, view.name);
    setText(link.lastChild, view.rows ? `${grouped(view.rows)} ${view.rows.value === 1 ? "row" : "rows"}` : "not counted");
  });
  setText(byId("step"), `step ${grouped(chosen.step)}`);
  return chosen;
}

/** @param {string} text */
function showStatus(text) {
  setText(byId("status"), text);
  byId("status").className = text === "live" ? "good" : "bad";
}

async function askForToken() {
  showStatus(sessionStorage.getItem("token") ? "wrong token" : "locked");
  byId("content").hidden = true;
  byId("login").hidden = false;
  await new Promise((resolve) => {
    byId("login").onsubmit = (event) => {
      event.preventDefault();
      resolve();
    };
  });
  // Other characters cannot be in a token, and would make every request throw.
  sessionStorage.setItem("token", byId("token").value.trim().replace(/[^!-~]/g, "?"));
  byId("login").hidden = true;
}

/** @type {Panel | null} */
let panel = null;

async function refresh() {
  showStatus(await get("healthz").then(() => "live", (error) => (error instanceof Refusal ? error.message : Promise.reject(error))));
  const view = showViews(await getJson("views"));
  byId("content").hidden = false;
  if (panel?.view.name !== view.name || String(panel.view.columns) !== String(view.columns)) panel = new Panel(view);
  const problem = await panel.refresh().then(() => "", (error) => (error instanceof Refusal ? error.message : Promise.reject(error)));
  setText(byId("problem"), problem);
  byId("problem").hidden = problem === "";
}

for (;;) {
  const started = performance.now();
  try {
    if (!document.hidden) await refresh();
  } catch (error) {
    if (error.status === 401) {
      await askForToken();
      continue;
    }
    showStatus(error instanceof Refusal ? error.message : "the server is out of reach");
    panel = null;
  }
  // Where reading is slow, the page asks less often, so that it takes little from the updates.
  const pause = Math.min(5000, Math.max(PAUSE_MS, 4 * (performance.now() - started)));
  await new Promise((resolve) => {
    setTimeout(resolve, pause);
    window.onhashchange = resolve;
  });
}
