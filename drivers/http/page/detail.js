// One tag in full: its registers, and what each step of the pipeline made of them.
import { drawChart } from "./chart.js";
import { find, setPairs, setText, setToned } from "./dom.js";
import { parse } from "./plant.js";
import { alarmLook, clockTime, elapsed, exactValue, limitLook, qualityLook } from "./wording.js";

const REFRESH_MS = 1000;

/** The address names the open tag, so that a link to it can be shared. */
export function chosenTag() {
  return new URLSearchParams(location.hash.slice(1)).get("tag") || "";
}

/** @param {string} tag */
export function linkTo(tag) {
  return `#tag=${encodeURIComponent(tag).replace("%2F", "/")}`;
}

/** @param {ExplainedTag} tag */
function registerPairs({ registers = [] }) {
  return registers.map(({ address, word }) => {
    const hex = /^(coil|di):/.test(address) ? "" : `0x${word.toString(16).toUpperCase().padStart(4, "0")}  `;
    return [address, hex + word];
  });
}

/**
 * @param {ExplainedTag} tag
 * @param {(time: string) => string} ago
 */
function factPairs(tag, ago) {
  return [
    ["last read", tag.read ? ago(tag.read) : "never"],
    ["last changed", tag.changed && ago(tag.changed)],
    [tag.quality === "good" ? "forced" : "not good since", tag.since && ago(tag.since)],
    ["limit exceeded", tag.limit_since && ago(tag.limit_since)],
    ["alarm raised", tag.alarm_since && ago(tag.alarm_since)],
    ["time", tag.time],
    ["code", String(tag.code)],
    ["alarm", tag.alarm && alarmLook(tag.alarm)[1]],
    ["flags", tag.flags && tag.flags.join(", ")],
    ["time not counted", tag.missed ? elapsed(1000 * tag.missed) : undefined],
    ["kind", tag.kind],
    ["read from", tag.address && `${tag.address} as ${tag.type}, ${tag.order}, every ${tag.poll}`],
    ...Object.entries(tag.status || {}).map(([field, value]) => [field, String(value)]),
  ];
}

export class Detail {
  /** @param {() => void} onChange */
  constructor(onChange) {
    this.onChange = onChange;
    /** The value, the registers and the steps come in one answer, so that they always belong together.
     * @type {ExplainedTag | undefined} */
    this.answer = undefined;
    this.asked = { name: "", at: 0 };
    this.failed = false;
  }

  /** @param {string} name */
  async ask(name) {
    const asked = (this.asked = { name, at: Infinity });
    const abort = new AbortController();
    setTimeout(() => abort.abort(), 4 * REFRESH_MS);
    const answer = await fetch(`api/tag?name=${encodeURIComponent(name)}`, { signal: abort.signal })
      .then((response) => response.text())
      .then(parse)
      .catch(() => undefined);
    if (asked !== this.asked) return;
    asked.at = performance.now();
    this.failed = !answer;
    this.answer = answer || this.answer;
    this.onChange();
  }

  /**
   * @param {Tag | undefined} kept
   * @param {import("./plant.js").Plant} plant
   */
  draw(kept, plant) {
    const live = plant.link === "live";
    const name = chosenTag();
    find("#detail").hidden = !name;
    if (!name) {
      this.answer = undefined;
      this.asked = { name, at: 0 };
      return;
    }
    if (kept && live && (name !== this.asked.name || performance.now() > this.asked.at + REFRESH_MS)) this.ask(name);
    setText(find("#detail-name"), kept || !live ? name : `There is no tag ${name}`);
    find("#detail").classList.toggle("lost", this.failed);
    const tag = this.answer;
    find("#detail-body").hidden = !kept || !tag || tag.tag !== name;
    if (!kept || !tag || tag.tag !== name) return;

    /** @param {string} time */
    const ago = (time) => `${clockTime(time)}, ${elapsed(plant.now() - Date.parse(time))} ago`;
    const last = tag.last_good;
    setText(find("#detail-description"), tag.description);
    setToned(find("#detail-value"), [tag.quality, exactValue(tag)]);
    setText(find("#detail-unit"), tag.unit);
    setToned(find("#detail-quality"), qualityLook(tag, live && !this.failed));
    setToned(find("#detail-limit"), limitLook(tag));
    setText(find("#detail-cause"), tag.cause);
    setText(find("#detail-last"), last && `Last good: ${exactValue(last)} ${tag.unit || ""} at ${ago(last.time)}`);
    const chart = find("#detail-trend");
    chart.toggleAttribute("hidden", !drawChart(chart, kept.trend, tag.limits || {}, plant.now()));
    find("#registers").classList.toggle("old", tag.registers_old === true);
    setText(find("#registers-age"), tag.registers_old && tag.read ? `old: from ${ago(tag.read)}` : "");
    setPairs(find("#registers"), registerPairs(tag));
    setPairs(find("#steps"), tag.steps.map(({ step, text }) => [step, text]));
    setPairs(find("#facts"), factPairs(tag, ago));
  }
}
