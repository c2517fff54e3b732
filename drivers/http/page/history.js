// The past: a timeline for each device with its availability, and the episodes behind them.
import { linkTo } from "./detail.js";
import { fillAll, find, setAttribute, setText, setToned, shape } from "./dom.js";
import { together } from "./groups.js";
import { List } from "./list.js";
import { clockTime, counted, elapsed, firstNames, marked } from "./wording.js";

const REFRESH_MS = 15000;
const SOONEST_MS = 2000;
const MOST_EPISODES = 500;
const HOUR_MS = 3600 * 1000;
/** The distance between two marks of the time axis. */
const STEPS = /** @type {Record<string, number>} */ ({ "1h": HOUR_MS / 4, "24h": 6 * HOUR_MS, "7d": 24 * HOUR_MS });
/** Each state has its own height besides its colour. */
const HEIGHTS = /** @type {Record<string, number>} */ ({ online: 6, off: 2, simulated: 2, comm_error: 12 });

/** @typedef {{name: string, from: string, timeline: Stretch[], device?: Availability}} Line */

/** @param {string} path */
async function fetchJson(path) {
  const abort = new AbortController();
  setTimeout(() => abort.abort(), REFRESH_MS);
  const response = await fetch(path, { signal: abort.signal });
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}

/** @param {Availability} device */
function shareOf({ availability }) {
  return availability === null ? 101 : Math.floor(10 * availability) / 10;
}

/** @param {Episode} episode */
function describeEpisode({ kind, state, cause, count, name, start, end }) {
  return { key: [kind, state, cause, count], name, times: [start, end] };
}

/**
 * @param {HTMLElement} row
 * @param {Episode[]} group
 */
function fillEpisode(row, group) {
  const { name, kind, start, end, duration, worst, state, cause, count, not_good: notGood = 0 } = group[0];
  const flaps = kind === "loss" ? 0 : count;
  const flapping = flaps ? `flapping ${flaps.toLocaleString()} times, for ${elapsed(1000 * notGood)} in total` : "";
  if (group.length === 1 && (kind === "tag" || kind === "alarm")) setAttribute(row, "href", linkTo(name));
  else row.removeAttribute("href");
  setToned(find(".badge", row), kind === "alarm" ? marked("bad", `alarm ${state}`) : marked(worst, state));
  setText(find("b", row), group.length > 1 ? counted(group.length, kind) : name);
  setText(find(".aside", row), `${clockTime(start)}, for ${elapsed(1000 * duration)}${end ? "" : " so far"}`);
  setText(find(".cause", row), [cause, flapping].filter(Boolean).join("; "));
  setText(find(".note", row), group.length > 1 ? firstNames(group.map((episode) => episode.name)) : "");
}

export class History {
  /**
   * @param {import("./plant.js").Plant} plant
   * @param {() => void} onChange
   */
  constructor(plant, onChange) {
    this.plant = plant;
    this.onChange = onChange;
    this.periods = [...find("#periods").querySelectorAll("button")];
    this.period = "24h";
    /** The device whose episodes are listed; empty for all. */
    this.chosen = "";
    /** @type {{period: string, overview: Overview, episodes: Episode[][]} | undefined} */
    this.answer = undefined;
    this.problem = "";
    this.asked = { question: "", news: "", at: 0 };
    /** @type {WeakMap<Element, Stretch[]>} */
    this.drawn = new WeakMap();
    this.list = new List("#timelines", "#timeline-row", (row, /** @type {Line} */ line) => this.fillLine(row, line));

    for (const button of this.periods) {
      button.addEventListener("click", () => {
        this.period = button.value;
        onChange();
      });
    }
    this.list.box.addEventListener("click", (event) => {
      const button = /** @type {Element} */ (event.target).closest("button");
      if (button) this.chosen = button.value === this.chosen ? "" : button.value;
      onChange();
    });
  }

  /**
   * @param {string} question
   * @param {string} news
   */
  async ask(question, news) {
    const asked = (this.asked = { question, news, at: Infinity });
    const { period, chosen } = this;
    const pattern = encodeURIComponent(chosen);
    try {
      const overview = await fetchJson(`api/availability?since=${period}`);
      /** @type {Episode[]} */
      const found = await fetchJson(`api/history?since=${period}&limit=${MOST_EPISODES}&pattern=${pattern}`);
      if (asked !== this.asked) return;
      const wanted = found.filter(({ name }) => !chosen || name.split("/")[0] === chosen);
      const episodes = together(wanted, describeEpisode).reverse();
      this.answer = { period, overview, episodes };
      this.problem = "";
      setText(find("#episode-count"), (found.length < MOST_EPISODES ? "" : "the latest ") + wanted.length);
    } catch (error) {
      if (asked !== this.asked) return;
      this.answer = undefined;
      this.problem = `No history: ${/** @type {Error} */ (error).message}`;
    }
    asked.at = performance.now();
    this.onChange();
  }

  /**
   * Where a time lies on a timeline, from 0 to 100.
   * @param {number} time
   */
  place(time) {
    if (!this.answer) return 0;
    const [from, to] = [this.answer.overview.from, this.answer.overview.to].map(Date.parse);
    return (100 * (time - from)) / (to - from);
  }

  /**
   * @param {HTMLElement} row
   * @param {Line} line
   */
  fillLine(row, { name, from, timeline, device }) {
    setAttribute(row, "value", name);
    setAttribute(row, "aria-current", String(name === this.chosen));
    setText(find("b", row), name);
    const percent = device ? device.availability : null;
    const tone = percent === null ? "quiet" : percent === 100 ? "good" : percent >= 99 ? "uncertain" : "bad";
    setToned(find(".badge", row), [tone, percent === null ? "" : `${percent.toFixed(2)}%`]);
    const { outages = 0, failed = 0 } = device || {};
    setText(find(".note", row), outages ? `${counted(outages, "outage")}, ${elapsed(1000 * failed)}` : "");

    const svg = find("svg", row);
    if (!this.answer || this.drawn.get(svg) === timeline) return;
    this.drawn.set(svg, timeline);
    svg.textContent = "";
    const { to, daemon } = this.answer.overview;
    const unwatched = timeline === daemon ? [] : daemon.map((down) => ({ ...down, state: "unknown" }));
    for (const { start, end, state } of [{ start: from, end: to, state: "online" }, ...unwatched, ...timeline]) {
      const height = HEIGHTS[state] || 18;
      // The shortest outage must still be seen.
      const [left, right] = [start, end].map((time) => this.place(Date.parse(time)));
      const width = Math.max(state === "unknown" ? 0 : 0.5, right - left);
      const x = Math.min(left, 100 - width);
      if (height < HEIGHTS.online) shape(svg, "rect", { "data-state": "unknown", x, width, y: 0, height: 18 });
      const bar = shape(svg, "rect", { "data-state": state, x, width, y: 9 - height / 2, height });
      if (state === "online") continue;
      const lasted = elapsed(Date.parse(end) - Date.parse(start));
      const what = state === "unknown" ? "the daemon was down" : state;
      shape(bar, "title", {}, `${what}: ${clockTime(start)}, for ${lasted}`);
    }
  }

  drawAxis() {
    /** @type {number[]} */
    const marks = [];
    const step = this.answer ? STEPS[this.answer.period] : 0;
    if (this.answer) {
      const first = new Date(this.answer.overview.from).setHours(0, 0, 0, 0);
      for (let time = first; this.place(time) < 97; time += step) if (this.place(time) > 3) marks.push(time);
    }
    fillAll(find("#axis"), "#mark", marks, (mark, time) => {
      // A change of daylight saving time may have moved midnight by an hour.
      const day = new Date(time + HOUR_MS).toLocaleDateString(undefined, { weekday: "short" });
      setText(mark, step < 24 * HOUR_MS ? new Date(time).toTimeString().slice(0, 5) : day);
      mark.style.left = `${this.place(time)}%`;
    });
  }

  draw() {
    const { gateway, link, shown } = this.plant;
    const question = `${this.period} ${this.chosen}`;
    const news = JSON.stringify([shown.changes[0], gateway && gateway.broker && gateway.broker.since]);
    const due = performance.now() > this.asked.at + (news === this.asked.news ? REFRESH_MS : SOONEST_MS);
    if (link === "live" && (due || question !== this.asked.question)) this.ask(question, news);
    for (const button of this.periods) setAttribute(button, "aria-current", String(button.value === this.period));

    /** @type {Line[]} */
    const lines = [];
    if (this.answer) {
      const { known_from: from, daemon, broker, devices } = this.answer.overview;
      lines.push({ name: "daemon", from, timeline: daemon });
      if (broker.length > 0 || (gateway && gateway.broker)) lines.push({ name: "broker", from, timeline: broker });
      const worstFirst = [...devices].sort((a, b) => shareOf(a) - shareOf(b));
      for (const device of worstFirst) lines.push({ ...device, device });
    }
    this.list.show(lines, this.problem || "Loading the history…");
    this.drawAxis();
    const episodes = this.answer ? this.answer.episodes : [];
    find("#episodes-panel").hidden = episodes.length === 0;
    setText(find("#episodes-of"), this.chosen && `of ${this.chosen}`);
    fillAll(find("#episodes"), "#entry-row", episodes, fillEpisode);
  }
}
